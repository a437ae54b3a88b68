# @package _global_
# Three epochs of two batches.
report: false
trainer:
  max_epochs: 3
  limit_train_batches: 2
