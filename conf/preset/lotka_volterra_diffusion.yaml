# @package _global_
# Not a row of the paper's: lotka_volterra with the three changes that find its diffusion.
recipe:
  latent_dim: 4
  hidden_dim: 64
  beta: 1  # noise of a variance under β/2 passes for observation error
  beta_spike: null
  beta_spike_epoch: null
  l0_spike: 0.1
  l0_spike_epoch: 100
  epochs: 250
  threshold: 0.1
  threshold_patience: 2  # so both thresholdings keep the terms that only carry noise
library:
  constant: true
derivative: forward  # central differences average a part of the noise away
