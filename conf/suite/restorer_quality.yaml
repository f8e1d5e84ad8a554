# The backward restorer under the reference protocol. See docs/concealers.md.
restorer_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: h264
  clips: six
  with_data: [channel=trace, "channel.path={data}/traces/q15i16_plr_10.txt", channel.stride=2000]
  settings:
    - +concealer@variants.restored.concealer=multi_hypothesis
    - +restorer@variants.restored.restorer=backward
    - only=[multi_hypothesis,restored]
  rows:
    - {metric: psnr_y, variant: restored, peer: multi_hypothesis, clips: [each, mean]}
