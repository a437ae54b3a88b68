# @package _global_
# Figure 2: Rössler at σ = 1.
defaults:
  - override /system: rossler

noise: 1
tags: [figure2]
