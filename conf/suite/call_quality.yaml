# The variants of a call at 500 kbit/s and 5% loss, each against the plain sender with no loss.
call_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: call
  clips: six
  frames: null
  settings: [source.fps=30, trials=4, seed_per_clip=true, "study.analyses=[]"]
  runs:
    VP8 100 ms: []
    VP8 300 ms: [network.round_trip_ms=300]
    H.264 100 ms: [codec=h264, "only=[lossless,webrtc,nack,fec,low_delay,best]"]
    H.264 300 ms: [codec=h264, network.round_trip_ms=300, "only=[lossless,webrtc,nack,fec,low_delay,best]"]
  rows:
    - {metric: [psnr_y, psnr_y_p5], peer: lossless}
    - {metric: psnr_y, variant: [low_delay, best], peer: lossless, clips: each}
    - {metric: [delay_p50_ms, delay_p98_ms], unit: ms}
    - {metric: stall_share, unit: "%"}
    - {metric: kbps, unit: kbit/s}
