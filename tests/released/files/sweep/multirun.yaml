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
    app_name: hypersindy-train
    header: Finds a sparse stochastic equation in a time series.
    footer: --cfg job shows what a command line composes to, and --hydra-help lists
      Hydra's own flags.
    template: "${hydra.help.header}\n\n  hypersindy-train system=file system.path=recording.csv\n\
      \  hypersindy-train system=lorenz96 noise=10\n  hypersindy-train -m system=lorenz,rossler\
      \ noise=1,5,10 seed=0,1,2\n  hypersindy-train resume=RUN_DIR\n\n== Choices (group=option)\
      \ ==\n\n$APP_CONFIG_GROUPS\n== Settings (key=value) ==\n\n$CONFIG\n${hydra.help.footer}\n"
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
    - seed=0,1,2
    - report=false
    - trainer.checkpoint_seconds=0
  job:
    name: task
    chdir: null
    override_dirname: ++system.steps=600,library.degree=2,recipe.encoder_layers=1,recipe.epochs=30,recipe.hidden_dim=8,recipe.hidden_layers=1,recipe.threshold_interval=10,recipe=paper,report=false,seed=0,1,2,system=decay,trainer.checkpoint_seconds=0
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
      sweep: null
      logger: csv
      trainer: default
      preset: null
      system: decay
      recipe: paper
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: default
      hydra/hydra_help: default
      hydra/help: hypersindy
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
noise: ${oc.select:system.default_noise,1}
seed: 0
derivative: default
library:
  degree: 2
  constant: default
  frequencies: 0
  expressions: []
  forbid: {}
  force: {}
holdout: 0
report: false
resume: null
overwrite: false
recipe:
  name: paper
  latent_dim: default
  hidden_dim: 8
  hidden_layers: 1
  encoder_layers: 1
  epochs: 30
  batch_size: default
  learning_rate: default
  learning_rate_decay: default
  weight_decay: default
  gradient_clip: default
  beta_start: default
  beta: default
  beta_warmup_epochs: default
  beta_spike: default
  beta_spike_epoch: default
  l0: default
  l0_spike: default
  l0_spike_epoch: default
  threshold: default
  threshold_interval: 10
  threshold_samples: default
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
