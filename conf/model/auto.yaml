# With another _target_, the keys here that it does not take are left out.
_target_: hypersindy.training.HyperSINDyModule
encoder:
  _target_: hypersindy.nn.SourceEncoder
  _partial_: true  # it is offered sources and rng
  width: ${recipe.hidden_dim}
decoder:
  _target_: hypersindy.nn.ShapeHypernetwork
  _partial_: true
  width: ${recipe.hidden_dim}
optimizer:
  _target_: torch.optim.AdamW
  _partial_: true
  lr: ${recipe.learning_rate}
  weight_decay: 0.0
  amsgrad: true
scheduler:  # null for none
  _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  _partial_: true
  T_max: ${epochs:}
scheduler_interval: epoch  # or step
extra_losses: {}  # such as +model.extra_losses.NAME._target_=mine.penalty
