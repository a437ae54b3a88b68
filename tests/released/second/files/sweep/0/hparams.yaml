problem:
  variables:
  - x
  inputs: []
  library:
    degree: 2
    constant: true
    frequencies: 0
    expressions: []
    forbid: {}
    force: {}
  dt: 0.01
  derivative: central4
  measured: false
  centre:
  - -0.5318250531642084
  spread:
  - 8.561210090949281
  scale:
  - 3.0
  start:
  - 3.0
  warnings: []
  opinion:
    terms:
    - - 0
      - 0
      - 0.0
      - 0.0
    - - 0
      - 1
      - -2.395960941515989
      - 0.5875501728561293
settings:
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
seed: 0
schedule: false
