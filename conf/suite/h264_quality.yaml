# The reference protocol of docs/streams.md. With no data, the built-in clip meets the Markov channel.
h264_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: h264
  clips: six
  with_data: [channel=trace, "channel.path={data}/traces/q15i16_plr_10.txt", channel.stride=2000]
  rows:
    - {metric: psnr_y, peer: ffmpeg, clips: [each, mean]}
    - {metric: psnr_y, variant: learned, peer: multi_hypothesis, clips: [each, mean]}
