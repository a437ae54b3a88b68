# @package _global_
# Not a row of the paper's: lotka_volterra, changed so that it finds the diffusion.
recipe:
  latent_dim: 4
  hidden_dim: 64
  learning_rate_decay: 0.997  # less of the last steps' jitter stays in the result
  beta: 1.3                   # noise of a variance under β/2 passes for observation error
  beta_warmup_epochs: 250
  beta_spike: null
  beta_spike_epoch: null
  l0_spike: 0.1
  l0_spike_epoch: 100
  epochs: 250
  threshold: 0.1
  threshold_interval: 125     # once only: later, the terms that only carry noise would go
  threshold_patience: 0
library:
  constant: true
derivative: forward           # central differences average a part of the noise away
