# Later entries win over earlier ones, and the command line wins over all.
# The value `default` means the preset's value, or else the recipe's or the library's own.
defaults:
  - _self_
  - recipe: auto    # the paper's systems switch this to paper
  - system: lorenz
  - preset: null    # by default the row nearest to system and noise
  - trainer: default
  - logger: csv
  - sweep: null
  - override hydra/job_logging: none
  - override hydra/help: hypersindy

noise: ${oc.select:system.default_noise,1}  # σ
seed: 0              # of the data and of the training
derivative: default

library:
  degree: 3
  constant: default
  frequencies: 0     # sines and cosines up to this multiple
  expressions: []    # such as ["x / (0.5 + x)"]
  forbid: {}         # such as {x: [y, x y]}
  force: {}
  conserve: default    # totals that never change, such as ["a + b + c"]
  parameters: default  # constants to fit inside expressions, with where to start, such as {K: 1}

# What you know of the recording. Only the auto recipe takes these.
exposure: default    # the share of a step over which the sensor averages
hidden: default      # auto, none, inertia or memory
periods: default     # seasons in the units of time, such as [12]
delays: default      # the inputs' dead times, such as delays.u=15
bounds: default      # ranges that paths never leave, such as bounds.x=[0,null]

holdout: 0           # the share of rows, at the end, to score the model on rather than fit
report: true
resume: null         # a stopped run's or sweep's folder
overwrite: false

hydra:
  run:
    # With microseconds, so that runs started together get a folder each.
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}-sweep
  # Hydra would write its files over a finished run's before the job could refuse.
  output_subdir: null
  callbacks:
    sweep:
      _target_: hypersindy.cli.sweep.SweepKeeper
  hydra_logging:
    root: {level: WARNING}
    loggers:
      hydra: {level: INFO}
      hydra_plugins: {level: INFO}
