# @package _global_
defaults:
  - _self_
  - /shape_concealer@variants.nearest.shape_concealer: nearest
  - /shape_concealer@variants.median.shape_concealer: median
  - /shape_concealer@variants.map.shape_concealer: map
  - /shape_concealer@variants.bezier.shape_concealer: bezier
  - /shape_concealer@variants.hermite.shape_concealer: hermite
  - /packetizer@conditions.macroblock.packetizer: macroblock
  - /packetizer@conditions.slice.packetizer: row
  - override /channel: internet

description: Hermite splines and four other ways to conceal an object's shape from the same plane alone.
study:
  _target_: framemend.experiments.studies.shape.ShapeStudy
  texture: false
trials: 8
loss_rate: [0.04, 0.12]
spare_first_frame: false
variants: {nearest: {}, median: {}, map: {}, bezier: {}, hermite: {}}
conditions: {macroblock: {}, slice: {}}
