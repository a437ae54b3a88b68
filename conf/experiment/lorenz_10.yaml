# @package _global_
# Figure 2: Lorenz at σ = 10.
defaults:
  - override /system: lorenz

noise: 10
tags: [figure2]
