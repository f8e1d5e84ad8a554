# Your model, called as FuseFormer is: model(masked), at 432x240.
defaults:
  - model
  - _self_
preset: fuseformer
batch: 1
