# hypersindy.settings.AutoSettings holds the defaults. None needs tuning.
name: auto
hypernetwork: ${default:recipe.hypernetwork}  # true always trains, false never
hidden_dim: ${default:recipe.hidden_dim}
epochs: ${default:recipe.epochs}
patience: ${default:recipe.patience}
batch_size: ${default:recipe.batch_size}
learning_rate: ${default:recipe.learning_rate}
max_rows: ${default:recipe.max_rows}
keep_glitches: ${default:recipe.keep_glitches}  # true fits the samples that leap off the path and straight back
