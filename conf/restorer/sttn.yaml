# Your model, called as STTN is: model(masked, masks), at 432x240.
defaults:
  - model
  - _self_
preset: sttn
batch: 1
