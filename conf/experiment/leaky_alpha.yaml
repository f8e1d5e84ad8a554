# @package _global_
defaults:
  - leaky_roi
  - _self_

description: Quality and rate against the leak factor, under periodic loss. A sweep; merge it with framemend-report.
only: [conventional, leaky, leaky_everywhere]
conditions:
  single: null
  continuous: null
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      codec.alpha: 1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0
