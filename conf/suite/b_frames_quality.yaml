# Streams with B frames, as x264 and x265 code them by default. See docs/streams.md.
b_frames_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: h264
  clips: six
  settings: [channel=bernoulli, trials=8, codec.gop=250, codec.references=3, codec.constrained_intra=false, codec.tune=null]
  runs:
    rows:
      - &x264 "+codec.x264={crf:23,rc-lookahead:40,mbtree:1,weightp:2,scenecut:40}"
      - codec.b_frames=3
      - loss_rate=0.1
    one slice: [*x264, codec.b_frames=3, codec.slice_rows=null, codec.mtu=1200, loss_rate=0.02]
    hevc:
      - codec=hevc
      - "+codec.x265={crf:28,rc-lookahead:20,cutree:1,weightp:1,scenecut:40,b-adapt:2,open-gop:1,temporal-mvp:1,wpp:1,pools:1}"
      - codec.preset=medium
      - codec.b_frames=4
      - codec.slices=1
      - codec.mtu=1200
      - loss_rate=0.02
  rows:
    - {metric: psnr_y, variant: multi_hypothesis, peer: [ffmpeg, copy], clips: [each, mean]}
    - {metric: psnr_y, variant: learned, peer: multi_hypothesis}
