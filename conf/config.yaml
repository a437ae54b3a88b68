# Later entries win over earlier ones, and the command line wins over all.
# ${default:KEY} is the preset's value, or else the one that the Python class gives that key.
defaults:
  - _self_
  - recipe: auto    # the paper's systems switch this to paper
  - system: lorenz
  - optional data: ${recipe}
  - optional model: ${recipe}
  - optional callbacks: ${recipe}
  - preset: null    # by default the row nearest to system and noise
  - trainer: default
  - logger: csv
  - sweep: null
  - experiment: null
  - debug: null
  - override hydra/job_logging: none

noise: ${oc.select:system.default_noise,1}  # σ
seed: 0  # of the data and of the training
derivative: ${default:derivative}

library:
  degree: ${default:library.degree}
  constant: ${default:library.constant}
  frequencies: ${default:library.frequencies}  # sines and cosines up to this multiple
  expressions: []  # such as ["x / (0.5 + x)"]
  forbid: {}       # such as {x: [y, x y]}
  force: {}
  conserve: []     # totals that never change, such as ["a + b + c"]
  parameters: {}   # constants to fit inside expressions, with where to start, such as {K: 1}

# What you know of the recording. Only the auto recipe takes these.
exposure: ${default:exposure}  # the share of a step over which the sensor averages
hidden: ${default:hidden}      # auto, none, inertia or memory
order: ${default:order}        # auto, or 1 to 6: 2 gives each variable one hidden rate
periods: []                    # seasons in the units of time, such as [12]
delays: ${default:delays}      # the inputs' dead times, such as delays.u=15
bounds: {}                     # ranges that paths never leave, such as bounds.x=[0,null]
angles: ${default:angles}      # variables that wrap: auto, none, or such as [theta]. Either recipe
known: null                    # equations, whole or in part: a file, or the text itself
varies: ${default:varies}      # the constants that differ between trials: auto, none or [ka,CL]
clipped: ${default:clipped}    # auto, none, or the limits of a sensor, such as clipped.x=[null,5]
jumps: ${default:jumps}        # auto or none

holdout: 0       # the share of rows, at the end, to score the model on rather than fit
report: true
tags: []
resume: null     # a stopped run's or sweep's folder
ckpt_path: null  # a checkpoint from which a new run starts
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
