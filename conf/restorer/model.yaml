# Your own nn.Module, with the keys of concealer=model. See docs/learned-models.md.
defaults:
  - /concealer@_here_: model
  - _self_
_target_: framemend.learned.ModelRestorer
history: 20  # These four are for layout=btchw.
lookahead: 5  # Frames, which count in delay_ms.
neighbours: 5
reference_step: 10
holes: tainted  # or lost
