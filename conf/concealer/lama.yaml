# Your model, called as LaMa is: model(image, mask).
defaults:
  - model
  - _self_
preset: lama
batch: 1
