# @package _global_
# Your own nn.Module, with the keys of concealer=model. See docs/training.md.
defaults:
  - /concealer@learner: model
  - _self_

learner:
  _target_: framemend.learned.training.model_learner.ModelLearner
schedule: {batch: 4}  # Whole frames.
optimizer: {rate: 0.002}
