format: 1
noise: 1
seed: 0
derivative: auto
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
  name: auto
  hypernetwork: true
  hidden_dim: 8
  epochs: 6
  patience: 4
  batch_size: 250
  learning_rate: 0.01
  max_rows: 20000
  keep_glitches: false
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
  steps: 2000
  name: decay
data:
  _target_: hypersindy.training.ExamplesDataModule
  batch_size: 250
model:
  _target_: hypersindy.training.HyperSINDyModule
  encoder:
    _target_: hypersindy.nn.SourceEncoder
    _partial_: true
    width: 8
  decoder:
    _target_: hypersindy.nn.ShapeHypernetwork
    _partial_: true
    width: 8
  optimizer:
    _target_: torch.optim.AdamW
    _partial_: true
    lr: 0.01
    weight_decay: 0.0
    amsgrad: true
  scheduler:
    _target_: torch.optim.lr_scheduler.CosineAnnealingLR
    _partial_: true
    T_max: 6
callbacks: {}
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
