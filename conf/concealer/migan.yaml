# Your model, called as MI-GAN's generator is, at 256x256 or at its arguments.resolution.
defaults:
  - model
  - _self_
preset: migan
batch: 1
