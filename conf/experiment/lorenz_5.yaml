# @package _global_
# Figure 2: Lorenz at σ = 5.
defaults:
  - override /system: lorenz

noise: 5
tags: [figure2]
