# ProPainter's three networks, from your copy of the authors' repository.
defaults:
  - model
  - _self_
model: framemend.learned.ProPainter
arguments:
  folder: null
  iterations: 20
preset: propainter
batch: 1
