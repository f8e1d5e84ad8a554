# @package _global_
# How the weights in the package were made: framemend-train recipe=shipped folder=data/train
clips:  # A clip that stands twice is drawn twice as often.
  - bigbuckbunny.mp4
  - bigbuckbunny.mp4
  - container_cif.mp4
  - intel_asl_book.mkv
  - intel_asl_sorry.mkv
  - intel_asl_want.mkv
  - paris_cif.mp4
  - paris_cif.mp4
  - paris_cif.mp4
  - salesman_qcif.mp4
  - students_cif.mp4
  - students_cif.mp4
  - tennis_sif.mp4
  - tennis_sif.mp4
  - tennis_sif.mp4
validation:
  clips: [hall_monitor_cif.mp4, trevor_qcif.mp4]
  scenes: 12
  every: 8
scenes: {height: 208, width: 288, speed: 0.8, plain_share: 0.3}
codecs:
  fine: {_target_: framemend.codec.h264.H264Codec, qp: 24}
  coarse: {_target_: framemend.codec.h264.H264Codec, qp: 33}
  refreshed: {_target_: framemend.codec.h264.H264Codec, gop: 11}
  short_slices: {_target_: framemend.codec.h264.H264Codec, slice_macroblocks: 5}
  rows_again: {_target_: framemend.codec.h264.H264Codec, qp: 27}
schedule: {rounds: 40, steps: 500, pool: 130, fresh: 11}
threads: 1
device: cpu
