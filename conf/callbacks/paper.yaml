# The paper's schedule. Drop one with ~callbacks.NAME, or add one with +callbacks.NAME._target_=...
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
  patience: ${recipe.threshold_patience}
