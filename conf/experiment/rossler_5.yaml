# @package _global_
# Figure 2: Rössler at σ = 5.
defaults:
  - override /system: rossler

noise: 5
tags: [figure2]
