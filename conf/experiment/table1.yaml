# @package _global_
# Table 1: Lorenz and Rössler at three noise levels, ten seeds each.
defaults:
  - override /sweep: table1

tags: [table1]
