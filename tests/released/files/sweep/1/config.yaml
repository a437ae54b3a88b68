format: 1
noise: 1
seed: 1
derivative: forward
library:
  degree: 2
  constant: true
  frequencies: 0
  expressions: []
  forbid: {}
  force: {}
holdout: 0
report: false
recipe:
  name: paper
  latent_dim: null
  hidden_dim: 8
  hidden_layers: 1
  encoder_layers: 1
  epochs: 30
  batch_size: 250
  learning_rate: 0.005
  learning_rate_decay: 0.999
  weight_decay: 0.01
  gradient_clip: 1.0
  beta_start: 0.01
  beta: 10.0
  beta_warmup_epochs: 100
  beta_spike: null
  beta_spike_epoch: null
  l0: 0.01
  l0_spike: null
  l0_spike_epoch: null
  threshold: 0.05
  threshold_interval: 10
  threshold_samples: 250
system:
  equations:
    x: -k * x + w
  parameters:
    k: 2
    w:
      amplitude: 1
      law: two_peaked
  start:
  - 3
  steps: 600
  name: decay
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: null
  threads: 1
  checkpoint_seconds: 0
logger:
  name: csv
preset: null
