folder: null
clips: null
frames: 300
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
trials: 2
schedule:
  _target_: framemend.learned.trainer.Schedule
  rounds: 3
  steps: 6
  batch: 4
  pool: 4
  fresh: 1
optimizer:
  _target_: framemend.learned.optimizer.Muon
  matrix_rate: 0.01
  rate: 0.006
  decay: 0.01
seed: 0
out: rel
overwrite: true
device: cpu
threads: 1
workers: 0
learner:
  _target_: framemend.learned.LearnedConcealer
  weights: null
  width: 4
  depth: 1
  precision: float32
baseline:
  _target_: framemend.conceal.multi_hypothesis.MultiHypothesisConcealer
  spatial: null
  overlap: 2.0
codecs:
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
    stream: null
