# @package _global_
defaults:
  - _self_
  - /roi@variants.paper.roi: paper
  - /roi@variants.robust.roi: robust

description: How often face trackers hit the labelled face, in the whole picture and in off-centre crops.
study:
  _target_: framemend.experiments.studies.tracking.TrackingStudy
  array: {_target_: framemend.hw_model.LinearArray, pes: 8, fifo_depth: 281}
  vcd: false  # Write the array's signals to array.vcd.
channel: null
axes: [template]
off_centre: false

only: [paper, robust, centre]  # The other variants are the paper's other mappings, and its simulated array.
variants:
  paper: {}
  robust: {}
  centre:
    roi: {_target_: framemend.roi.FixedBox, centre_y: 0.45, width: 0.3, height: 0.4}
  direct:
    roi: {_target_: framemend.roi.EllipseTracker, mapping: direct}
  naive:
    roi: {_target_: framemend.roi.EllipseTracker, mapping: naive}
  naive_averaged:
    roi: {_target_: framemend.roi.EllipseTracker, mapping: naive_averaged}
  array:
    roi: {_target_: framemend.roi.EllipseTracker, engine: {_target_: framemend.hw_model.ArrayMatcher}}

conditions:
  full: {}
  off_centre: {off_centre: true}
