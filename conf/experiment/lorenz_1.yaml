# @package _global_
# Figure 2: Lorenz at σ = 1.
defaults:
  - override /system: lorenz

noise: 1
tags: [figure2]
