# hypersindy.settings.PaperSettings holds the defaults, and a preset replaces some of them.
name: paper
latent_dim: ${default:recipe.latent_dim}  # d
hidden_dim: ${default:recipe.hidden_dim}
hidden_layers: ${default:recipe.hidden_layers}
encoder_layers: ${default:recipe.encoder_layers}
activation: ${default:recipe.activation}  # elu, relu, leaky_relu, gelu, silu, softplus or tanh
normalisation: ${default:recipe.normalisation}  # none, layer or batch
dropout: ${default:recipe.dropout}
epochs: ${default:recipe.epochs}
batch_size: ${default:recipe.batch_size}
learning_rate: ${default:recipe.learning_rate}
learning_rate_decay: ${default:recipe.learning_rate_decay}
weight_decay: ${default:recipe.weight_decay}
gradient_clip: ${default:recipe.gradient_clip}
beta_start: ${default:recipe.beta_start}
beta: ${default:recipe.beta}  # β, the KL term's weight after the warm-up
beta_warmup_epochs: ${default:recipe.beta_warmup_epochs}
beta_spike: ${default:recipe.beta_spike}
beta_spike_epoch: ${default:recipe.beta_spike_epoch}
l0: ${default:recipe.l0}  # λ, the L0 penalty's weight
l0_spike: ${default:recipe.l0_spike}
l0_spike_epoch: ${default:recipe.l0_spike_epoch}
threshold: ${default:recipe.threshold}  # T
threshold_interval: ${default:recipe.threshold_interval}
threshold_samples: ${default:recipe.threshold_samples}
threshold_patience: ${default:recipe.threshold_patience}  # 0 is the rule of the paper
