# Your model, called as E2FGVI-HQ is: model(masked, n_local).
defaults:
  - model
  - _self_
preset: e2fgvi
batch: 1
