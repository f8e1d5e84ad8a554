# The streams that calls and cameras send, under random loss. See docs/streams.md.
streams_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: h264
  clips: [foreman_cif, stefan_cif, football_cif, news_cif, bus_cif, mobile_cif, carphone_qcif, claire_qcif, grandma_qcif, miss_am_qcif]
  groups:
    six: [foreman_cif, stefan_cif, football_cif, news_cif, bus_cif, mobile_cif]
    calm: [claire_qcif, grandma_qcif, miss_am_qcif]
  settings: [channel=bernoulli, trials=8, "only=[ffmpeg,copy,multi_hypothesis]"]
  runs:
    one slice: [codec.slice_rows=null, loss_rate=0.05]
    fragments: [codec.slice_rows=null, codec.mtu=1200, loss_rate=0.03]
    sized slices:
      - codec.slice_bytes=1200
      - codec.references=3
      - codec.constrained_intra=false
      - codec.preset=veryfast
      - codec.tune=zerolatency
      - loss_rate=0.05
    hevc: [codec=hevc, loss_rate=0.1]
    vp8: [codec=vp8, loss_rate=0.05]
    vp9: [codec=vp9, loss_rate=0.05]
  rows:
    - {metric: psnr_y, variant: multi_hypothesis, peer: [ffmpeg, copy], clips: [each, six, calm]}
