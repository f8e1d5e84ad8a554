# @package _global_
# The second stage of the weights in the package, after recipe=shipped:
# framemend-train recipe=b_frames folder=data/train learner.weights=runs/train/best.safetensors out=runs/b_frames
defaults:
  - shipped
  - _self_

clips: [  # A clip that stands twice is drawn twice as often.
  bigbuckbunny.mp4, bigbuckbunny.mp4, bowing_cif.mp4, bridge_close_cif.mp4, container_cif.mp4, flower_cif.mp4,
  flower_cif.mp4, galleon_422_ntsc.mp4, handheld_720p.264, handheld_720p.264, handheld_720p.264, harbour_4cif.mp4,
  harbour_4cif.mp4, highway_cif.mp4, husky_cif.mp4, husky_cif.mp4, intel_asl_book.mkv, intel_asl_sorry.mkv,
  intros_422_ntsc.mp4, mad900_cif.mp4, mad900_cif.mp4, pamphlet_cif.mp4, paris_cif.mp4, paris_cif.mp4,
  salesman_qcif.mp4, students_cif.mp4, vtc1nw_422_ntsc.mp4, washdc_422_ntsc.mp4, waterfall_cif.mp4,
  whiteboard_1080p.mp4]
validation:
  clips: [hall_monitor_cif.mp4, intel_asl_want.mkv, tempete_cif.mp4, tennis_sif.mp4]
  scenes: 24
  every: 8
scenes: {frames: 16, height: 224, width: 288, speed: 0.6, plain_share: 0.55}
codecs:
  b_rows: {_target_: framemend.codec.H264Codec, b_frames: 3, references: 3, constrained_intra: false}
  b_rows_again: {_target_: framemend.codec.H264Codec, b_frames: 2, qp: 26}
  b_frames: {_target_: framemend.codec.H264Codec, b_frames: 3, slice_rows: null}
  b_fragments: {_target_: framemend.codec.H264Codec, b_frames: 3, slice_rows: null, mtu: 1200, references: 3}
  b_hevc: {_target_: framemend.codec.HEVCCodec, b_frames: 3, slices: 1, mtu: 1200}
schedule: {rounds: 56, steps: 450, batch: 64, pool: 400, fresh: 40, in_loop: true}
optimizer: {matrix_rate: 0.004, rate: 0.0024}
