# Weights & Biases, as well as metrics.csv.
name: wandb
project: ${oc.env:WANDB_PROJECT,hypersindy}
entity: null
group: null     # in a sweep, by default the sweep's folder
tags: []
offline: false  # without an API key it is offline anyway
wandb:          # it is handed the run that the keys above describe
  _target_: lightning.pytorch.loggers.WandbLogger
