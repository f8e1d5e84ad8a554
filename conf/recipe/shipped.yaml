# @package _global_
# The first stage of the weights in the package, which recipe=b_frames follows:
# framemend-train recipe=shipped folder=data/train
clips: [  # A clip that stands twice is drawn twice as often.
  bigbuckbunny.mp4, bigbuckbunny.mp4, bowing_cif.mp4, container_cif.mp4, flower_cif.mp4, flower_cif.mp4,
  flower_cif.mp4, galleon_422_ntsc.mp4, harbour_4cif.mp4, highway_cif.mp4, husky_cif.mp4, husky_cif.mp4,
  husky_cif.mp4, intel_asl_book.mkv, intel_asl_sorry.mkv, intros_422_ntsc.mp4, mad900_cif.mp4, mad900_cif.mp4,
  pamphlet_cif.mp4, paris_cif.mp4, paris_cif.mp4, salesman_qcif.mp4, students_cif.mp4, tempete_cif.mp4,
  tempete_cif.mp4, tennis_sif.mp4, tennis_sif.mp4, tennis_sif.mp4, washdc_422_ntsc.mp4, waterfall_cif.mp4]
validation:
  clips: [hall_monitor_cif.mp4, intel_asl_want.mkv, trevor_qcif.mp4]
  scenes: 10
  every: 8
scenes: {frames: 16, height: 176, width: 224, speed: 0.7, plain_share: 0.4}
channels:
  heavy: {_target_: framemend.network.BernoulliChannel, loss_rate: 0.18}
trials: 3
codecs:
  fine: {_target_: framemend.codec.H264Codec, qp: 24}
  coarse: {_target_: framemend.codec.H264Codec, qp: 33}
  refreshed: {_target_: framemend.codec.H264Codec, gop: 9}
  short_slices: {_target_: framemend.codec.H264Codec, slice_macroblocks: 5}
  rows_again: {_target_: framemend.codec.H264Codec, qp: 27}
  rows_once_more: {_target_: framemend.codec.H264Codec, qp: 29}
  frames_again: {_target_: framemend.codec.H264Codec, qp: 27, slice_rows: null}
  frames_once_more: {_target_: framemend.codec.H264Codec, qp: 30, slice_rows: null}
schedule: {rounds: 56, steps: 450, batch: 64, pool: 400, fresh: 40, in_loop: true}
optimizer: {decay: 0.1}
threads: 1
workers: 2
device: cpu
