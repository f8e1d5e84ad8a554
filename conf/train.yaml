# framemend-train. Every key is described in docs/learned-models.md.
defaults:
  - _self_
  - learner: learned
  - loss: mse
  - concealer@baseline: multi_hypothesis
  - codec@codecs.rows: h264
  - recipe: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

folder: null  # Where the clips are.
clips: null  # Their names; null is all of the folder, or with no folder the built-in clip.
frames: 300  # At most so many frames of each clip are used.
cache_gb: 8  # Disk space in `out` for decoded clips, for each process.
validation:
  clips: null  # null holds out every fifth clip.
  scenes: 4
  every: 1  # In rounds.

scenes:
  _target_: framemend.learned.SceneMaker
  frames: 14
  height: 192
  width: 256
  plain_share: 0.2
  speed: 1.0
channels:  # Each scene draws one of these, and one of the codecs.
  random: {_target_: framemend.network.BernoulliChannel, loss_rate: 0.1}
  bursts: {_target_: framemend.network.GilbertChannel, loss_rate: 0.15, burst_length: 1.5}
codecs:  # Besides `rows`, which is H.264 with a slice for each row.
  frames: {_target_: framemend.codec.H264Codec, slice_rows: null}
  fragments: {_target_: framemend.codec.H264Codec, slice_rows: null, mtu: 400}
  hevc: {_target_: framemend.codec.HEVCCodec, slices: 3}
  vp8: {_target_: framemend.codec.VP8Codec}
  vp9: {_target_: framemend.codec.VP9Codec}
  block: {_target_: framemend.codec.BlockCodec, packetizer: {_target_: framemend.transport.RowPacketizer}}
trials: 2

schedule:
  _target_: framemend.learned.training.trainer.Schedule
  rounds: 4
  steps: 100
  batch: 48
  pool: 16
  fresh: 4
  in_loop: false
optimizer:
  _target_: framemend.learned.training.optimizer.Muon
  matrix_rate: 0.01
  rate: 0.006
  decay: 0.01

seed: 0
out: runs/train
overwrite: false
device: auto
threads: null
workers: 0
mixed_precision: null  # null is true on CUDA.
tensorboard: false

hydra:
  output_subdir: null
  run:
    dir: .
  help:
    template: |
      Train a learned concealer. The same command, given again, goes on from its last checkpoint.

      framemend-train [folder=DIR] [recipe=shipped] [learner=model learner.model=FILE.py:CLASS] [out=DIR]

      Settings:
      $CONFIG
