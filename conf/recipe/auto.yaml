# hypersindy.settings.AutoSettings holds the defaults. None needs tuning.
name: auto
hypernetwork: default  # false keeps every source Gaussian
hidden_dim: default
epochs: default
patience: default
batch_size: default
learning_rate: default
max_rows: default
keep_glitches: default  # true fits the samples that leap off the path and straight back
