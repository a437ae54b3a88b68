format: 1
noise: 1
seed: 1
derivative: central4
library:
  degree: 2
  constant: true
  frequencies: 0
  expressions: []
  forbid: {}
  force: {}
  parameters: {}
  conserve: []
exposure: 0.0
hidden: auto
periods: []
delays: auto
bounds: {}
holdout: 0
report: false
tags: []
ckpt_path: null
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
data:
  _target_: hypersindy.training.TrajectoryDataModule
  batch_size: 250
model:
  _target_: hypersindy.training.HyperSINDyModule
  encoder:
    _target_: hypersindy.nn.Encoder
    _partial_: true
    width: 8
    depth: 1
  decoder:
    _target_: hypersindy.nn.GatedHypernetwork
    _partial_: true
    width: 8
    depth: 1
  optimizer:
    _target_: torch.optim.AdamW
    _partial_: true
    lr: 0.005
    weight_decay: 0.01
    amsgrad: true
  scheduler:
    _target_: torch.optim.lr_scheduler.ExponentialLR
    _partial_: true
    gamma: 0.999
callbacks:
  beta_warmup:
    _target_: hypersindy.training.BetaWarmup
    start: 0.01
    end: 10.0
    epochs: 100
  beta_spike:
    _target_: hypersindy.training.BetaSpike
    value: null
    epoch: null
  l0_spike:
    _target_: hypersindy.training.L0Spike
    value: null
    epoch: null
  thresholding:
    _target_: hypersindy.training.Thresholding
    threshold: 0.05
    interval: 10
    samples: 250
trainer:
  _target_: lightning.Trainer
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
  csv:
    _target_: lightning.pytorch.loggers.CSVLogger
    name: ''
    version: ''
preset: null
