# The shipped network where whole frames are lost; h264_quality has it under the reference protocol.
learned_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: h264
  clips: six
  settings: [channel=bernoulli, loss_rate=0.05, codec.slice_rows=null, trials=4, "only=[multi_hypothesis,learned]"]
  rows:
    - {metric: psnr_y, variant: learned, peer: multi_hypothesis, clips: [each, mean]}
