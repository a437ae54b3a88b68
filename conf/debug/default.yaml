# @package _global_
# One epoch, in which torch names the operation that first gives a NaN.
report: false
trainer:
  max_epochs: 1
  detect_anomaly: true
