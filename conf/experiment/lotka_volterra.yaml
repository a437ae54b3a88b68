# @package _global_
# Figure 3: the stochastic Lotka–Volterra system.
defaults:
  - override /system: lotka_volterra

tags: [figure3]
