# @package _global_
recipe:
  latent_dim: 4
  hidden_dim: 64
  beta_spike: null
  beta_spike_epoch: null
  l0_spike: 0.1
  l0_spike_epoch: 100
  epochs: 250
  threshold: 0.1
library:
  constant: true
derivative: central4  # it finds the drift better than forward does, and the diffusion worse
