# The shipped network on clips that it has not seen; h264_quality has it under the reference protocol.
learned_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: h264
  clips: [foreman_cif, stefan_cif, football_cif, news_cif, bus_cif, mobile_cif, akiyo_cif, carphone_qcif, claire_qcif, grandma_qcif, miss_am_qcif]
  groups:
    six: [foreman_cif, stefan_cif, football_cif, news_cif, bus_cif, mobile_cif]
    heads: [akiyo_cif, carphone_qcif, claire_qcif, grandma_qcif, miss_am_qcif]
  settings: [channel=bernoulli, trials=8, "only=[multi_hypothesis,learned]"]
  runs:
    slices: [loss_rate=0.1]
    whole frames: [loss_rate=0.05, codec.slice_rows=null]
  rows:
    - {metric: psnr_y, variant: learned, peer: multi_hypothesis, clips: [each, six, heads, mean]}
