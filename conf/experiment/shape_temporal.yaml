# @package _global_
defaults:
  - _self_
  - /shape_concealer@variants.copy.shape_concealer: copy
  - /shape_concealer@variants.hermite.shape_concealer: hermite
  - /shape_concealer@variants.global.shape_concealer: global
  - /shape_concealer@variants.global_local.shape_concealer: global_local
  - /shape_concealer@variants.hybrid.shape_concealer: hybrid
  - override /channel: bernoulli
  - override /packetizer: video_packet
  - override /concealer: copy  # The texture of the variants that mend shape only.

description: An object's shape and texture concealed from the previous plane, with errors that propagate.
study:
  _target_: framemend.experiments.studies.shape.ShapeStudy
  texture: true
trials: 8
codec: {quantiser: 10, gop: 10}
variants: {copy: {}, hermite: {}, global: {}, global_local: {}, hybrid: {}}
