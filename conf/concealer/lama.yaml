# Your model, called as LaMa's generator, Lightning module or traced file is.
defaults:
  - model
  - _self_
preset: lama
batch: 1
