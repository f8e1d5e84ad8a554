# @package _global_
defaults:
  - _self_
  - override /roi: auto
  - override /concealer: boundary_match

description: Packets sized by what they carry, against as many of equal size, under bit errors.
objective: {metric: psnr_y_roi}
packets: null  # In each frame; null is one for each row of macroblocks.

variants:
  uniform:
    packetizer: {_target_: framemend.transport.EqualBitsPacketizer, packets: "${packets}"}
  semantic:
    packetizer: {_target_: framemend.transport.SemanticPacketizer, packets: "${packets}"}

conditions:
  counted:
    channel: {_target_: framemend.transport.CountedErrorChannel, errors: [1, 2, 3, 10]}
  random:
    channel: {_target_: framemend.transport.BitErrorChannel, bit_error_rate: [1e-5, 1e-4, 1e-3]}
