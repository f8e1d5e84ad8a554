folder: null
clips: null
frames: 300
cache_gb: 8
validation:
  clips: null
  scenes: 1
  every: 1
scenes:
  _target_: framemend.learned.SceneMaker
  frames: 5
  height: 48
  width: 64
  plain_share: 0.2
  speed: 1.0
channels:
  random:
    _target_: framemend.transport.BernoulliChannel
    loss_rate: 0.4
  bursts:
    _target_: framemend.transport.GilbertChannel
    loss_rate: 0.15
    burst_length: 1.5
codecs:
  frames:
    _target_: framemend.codec.H264Codec
    slice_rows: null
  fragments:
    _target_: framemend.codec.H264Codec
    slice_rows: null
    mtu: 400
  hevc:
    _target_: framemend.codec.HEVCCodec
    slices: 3
  vp8:
    _target_: framemend.codec.VP8Codec
  vp9:
    _target_: framemend.codec.VP9Codec
  block: null
  rows:
    _target_: framemend.codec.h264.H264Codec
    qp: 28
    kbps: null
    gop: 30
    slice_rows: 1
    slice_macroblocks: null
    slice_bytes: null
    references: 1
    constrained_intra: true
    preset: medium
    tune: psnr
    x264: null
    mtu: null
    stream: null
    stream_start: null
trials: 2
schedule:
  _target_: framemend.learned.training.trainer.Schedule
  rounds: 2
  steps: 6
  batch: 4
  pool: 4
  fresh: 1
  in_loop: false
optimizer:
  _target_: framemend.learned.training.optimizer.Muon
  matrix_rate: 0.01
  rate: 0.006
  decay: 0.01
seed: 0
out: run
overwrite: false
device: cpu
threads: 1
workers: 0
mixed_precision: null
tensorboard: false
learner:
  _target_: framemend.learned.LearnedConcealer
  weights: null
  width: 4
  depth: 1
  precision: float32
loss:
  _target_: framemend.learned.SquaredError
baseline:
  _target_: framemend.conceal.multi_hypothesis.MultiHypothesisConcealer
  spatial: null
  overlap: 2.0
