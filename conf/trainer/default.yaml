# One device, the best there is. Add any other argument of the Trainer with +trainer.NAME=...
_target_: lightning.Trainer
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
max_epochs: null  # replaces recipe.epochs
threads: 1        # per process
checkpoint_seconds: 3
