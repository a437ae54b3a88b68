format: 1
noise: 1
seed: 0
derivative: auto
library:
  degree: 1
  constant: true
  frequencies: 0
  expressions: []
  forbid: {}
  force: {}
  parameters: {}
  conserve: []
exposure: 0.0
hidden: auto
periods:
- 12.0
delays: auto
bounds:
  x:
  - -50.0
  - null
holdout: 0
report: false
tags: []
ckpt_path: null
recipe:
  name: auto
  hypernetwork: true
  hidden_dim: 32
  epochs: 30
  patience: 4
  batch_size: 250
  learning_rate: 0.01
  max_rows: 20000
  keep_glitches: false
system:
  kind: file
  path: /project/heater.csv
  dt: null
  time: null
  columns: null
  trajectory: null
  inputs:
  - u
  sheet: null
  header: null
  separator: null
  decimal: null
  missing: null
  time_format: null
  encoding: null
  time_unit: null
  time_direction: null
  layout: null
  name: file
data:
  _target_: hypersindy.training.ExamplesDataModule
  batch_size: 250
model:
  _target_: hypersindy.training.HyperSINDyModule
  encoder:
    _target_: hypersindy.nn.SourceEncoder
    _partial_: true
    width: 32
  decoder:
    _target_: hypersindy.nn.ShapeHypernetwork
    _partial_: true
    width: 32
  optimizer:
    _target_: torch.optim.AdamW
    _partial_: true
    lr: 0.01
    weight_decay: 0.0
    amsgrad: true
  scheduler:
    _target_: torch.optim.lr_scheduler.CosineAnnealingLR
    _partial_: true
    T_max: 30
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
