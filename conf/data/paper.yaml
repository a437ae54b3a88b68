# The command hands it the recording, the library, the derivative, the holdout and the seed.
_target_: hypersindy.training.TrajectoryDataModule
batch_size: ${recipe.batch_size}
