# With another _target_, the keys here that it does not take are left out.
_target_: hypersindy.training.HyperSINDyModule
encoder:
  _target_: hypersindy.nn.Encoder
  _partial_: true  # it is offered features, latents and rng
  width: ${recipe.hidden_dim}
  depth: ${recipe.encoder_layers}
decoder:  # or any module from latents to coefficients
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
scheduler:  # null for none
  _target_: torch.optim.lr_scheduler.ExponentialLR
  _partial_: true
  gamma: ${recipe.learning_rate_decay}
scheduler_interval: epoch  # or step
extra_losses: {}  # such as +model.extra_losses.NAME._target_=mine.penalty
