# @package _global_
# Figure 2: Rössler at σ = 10.
defaults:
  - override /system: rossler

noise: 10
tags: [figure2]
