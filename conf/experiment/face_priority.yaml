# @package _global_
defaults:
  - _self_
  - /concealer@conditions.intra.concealer: bilinear
  - /concealer@conditions.intra_33.concealer: bilinear
  - override /roi: auto
  - override /concealer: boundary_match

description: Packets sized by what they carry, against as many of equal size, under bit errors.
study:
  _target_: framemend.experiments.studies.priority.PriorityStudy
objective: {metric: psnr_y_roi}
packets: null  # In each frame; null is one for each row of macroblocks.

variants:
  uniform:
    packetizer: {_target_: framemend.transport.EqualBitsPacketizer, packets: "${packets}"}
  semantic:
    packetizer: {_target_: framemend.transport.SemanticPacketizer, packets: "${packets}"}

conditions:
  counted:
    channel: {_target_: framemend.network.CountedErrorChannel, errors: [1, 2, 3, 10]}
  random:
    channel: {_target_: framemend.network.BitErrorChannel, bit_error_rate: [1e-5, 1e-4, 1e-3]}
  intra:  # Single pictures, as the paper shows them: each is coded and concealed on its own.
    codec: {gop: 1}
    channel: {_target_: framemend.network.CountedErrorChannel, errors: [1, 2, 3, 10]}
  intra_33:  # The same with the number of packets that the paper names.
    packets: 33
    codec: {gop: 1}
    channel: {_target_: framemend.network.CountedErrorChannel, errors: [1, 2, 3, 10]}
