# The command hands it the sparse fit's residuals, one reading for each source.
_target_: hypersindy.training.ExamplesDataModule
batch_size: ${recipe.batch_size}
