# @package _global_
# Figure 4: Lorenz-96 in ten variables.
defaults:
  - override /system: lorenz96

tags: [figure4]
