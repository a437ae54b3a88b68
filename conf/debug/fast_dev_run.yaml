# @package _global_
# One batch of training and of validation, to see that everything runs.
report: false
trainer:
  fast_dev_run: true
