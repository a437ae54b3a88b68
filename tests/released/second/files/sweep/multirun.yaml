hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: sweep
    subdir: ${hydra.job.num}
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    formatters:
      simple:
        format: '[%(asctime)s][HYDRA] %(message)s'
    handlers:
      console:
        class: logging.StreamHandler
        formatter: simple
        stream: ext://sys.stdout
    root:
      level: WARNING
      handlers:
      - console
    loggers:
      logging_example:
        level: DEBUG
      hydra:
        level: INFO
      hydra_plugins:
        level: INFO
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: MULTIRUN
  searchpath: []
  callbacks:
    sweep:
      _target_: hypersindy.cli.sweep.SweepKeeper
  output_subdir: null
  overrides:
    hydra:
    - hydra.sweep.dir='sweep'
    - hydra.mode=MULTIRUN
    task:
    - system=decay
    - library.degree=2
    - ++system.steps=600
    - recipe=paper
    - recipe.hidden_dim=8
    - recipe.hidden_layers=1
    - recipe.encoder_layers=1
    - recipe.epochs=30
    - recipe.threshold_interval=10
    - seed=0,1
    - report=false
    - trainer.checkpoint_seconds=0
  job:
    name: task
    chdir: null
    override_dirname: ++system.steps=600,library.degree=2,recipe.encoder_layers=1,recipe.epochs=30,recipe.hidden_dim=8,recipe.hidden_layers=1,recipe.threshold_interval=10,recipe=paper,report=false,seed=0,1,system=decay,trainer.checkpoint_seconds=0
    id: ???
    num: ???
    config_name: config
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: /project
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: /release/conf
      schema: file
      provider: main
    - path: /project/mine
      schema: file
      provider: command-line
    - path: ''
      schema: structured
      provider: schema
    output_dir: ???
    choices:
      debug: null
      experiment: null
      sweep: null
      logger: csv
      trainer: default
      preset: null
      system: decay
      recipe: paper
      callbacks: paper
      model: paper
      data: paper
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: default
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
noise: ${oc.select:system.default_noise,1}
seed: 0
derivative: ${default:derivative}
library:
  degree: 2
  constant: ${default:library.constant}
  frequencies: ${default:library.frequencies}
  expressions: []
  forbid: {}
  force: {}
  conserve: []
  parameters: {}
exposure: ${default:exposure}
hidden: ${default:hidden}
periods: []
delays: ${default:delays}
bounds: {}
holdout: 0
report: false
tags: []
resume: null
ckpt_path: null
overwrite: false
recipe:
  name: paper
  latent_dim: ${default:recipe.latent_dim}
  hidden_dim: 8
  hidden_layers: 1
  encoder_layers: 1
  epochs: 30
  batch_size: ${default:recipe.batch_size}
  learning_rate: ${default:recipe.learning_rate}
  learning_rate_decay: ${default:recipe.learning_rate_decay}
  weight_decay: ${default:recipe.weight_decay}
  gradient_clip: ${default:recipe.gradient_clip}
  beta_start: ${default:recipe.beta_start}
  beta: ${default:recipe.beta}
  beta_warmup_epochs: ${default:recipe.beta_warmup_epochs}
  beta_spike: ${default:recipe.beta_spike}
  beta_spike_epoch: ${default:recipe.beta_spike_epoch}
  l0: ${default:recipe.l0}
  l0_spike: ${default:recipe.l0_spike}
  l0_spike_epoch: ${default:recipe.l0_spike_epoch}
  threshold: ${default:recipe.threshold}
  threshold_interval: 10
  threshold_samples: ${default:recipe.threshold_samples}
system:
  equations:
    x: -k * x + w
  parameters:
    k: 2
    w:
      amplitude: ${noise}
      law: two_peaked
  start:
  - 3
  steps: 600
data:
  _target_: hypersindy.training.TrajectoryDataModule
  batch_size: ${recipe.batch_size}
model:
  _target_: hypersindy.training.HyperSINDyModule
  encoder:
    _target_: hypersindy.nn.Encoder
    _partial_: true
    width: ${recipe.hidden_dim}
    depth: ${recipe.encoder_layers}
  decoder:
    _target_: hypersindy.nn.GatedHypernetwork
    _partial_: true
    width: ${recipe.hidden_dim}
    depth: ${recipe.hidden_layers}
  optimizer:
    _target_: torch.optim.AdamW
    _partial_: true
    lr: ${recipe.learning_rate}
    weight_decay: ${recipe.weight_decay}
    amsgrad: true
  scheduler:
    _target_: torch.optim.lr_scheduler.ExponentialLR
    _partial_: true
    gamma: ${recipe.learning_rate_decay}
callbacks:
  beta_warmup:
    _target_: hypersindy.training.BetaWarmup
    start: ${recipe.beta_start}
    end: ${recipe.beta}
    epochs: ${recipe.beta_warmup_epochs}
  beta_spike:
    _target_: hypersindy.training.BetaSpike
    value: ${recipe.beta_spike}
    epoch: ${recipe.beta_spike_epoch}
  l0_spike:
    _target_: hypersindy.training.L0Spike
    value: ${recipe.l0_spike}
    epoch: ${recipe.l0_spike_epoch}
  thresholding:
    _target_: hypersindy.training.Thresholding
    threshold: ${recipe.threshold}
    interval: ${recipe.threshold_interval}
    samples: ${recipe.threshold_samples}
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
