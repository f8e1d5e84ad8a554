# @package _global_
# Your own nn.Module, with the keys of concealer=model. See docs/own-model.md.
defaults:
  - /concealer@learner: model
  - _self_

learner:
  _target_: framemend.learned.training.model_learner.ModelLearner
  unroll: 1  # Frames through which each example runs, with the model's output as their reference.
schedule: {batch: 4}  # Whole frames.
optimizer: {rate: 0.002}
