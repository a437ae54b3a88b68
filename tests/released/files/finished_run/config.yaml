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
holdout: 0
report: false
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
