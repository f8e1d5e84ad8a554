# What each of the sender's protections gives over the strongest ordinary one, at equal total rate and delay.
protection_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: protection
  clips: six
  settings: [network.loss_timeout_ms=0]
  runs:
    at once: []
    waiting: [network.playout_ms=100, "only=[retransmit,nack_fec,webrtc,best]"]
    light loss: [loss_rate=0.02, "only=[plain,tuned,retransmit,loss_aware,feedback,best]"]
  rows:
    - {metric: [psnr_y, psnr_y_p5], peer: retransmit}
    - {metric: psnr_y, variant: loss_aware, peer: [tuned, fec], run: at once}
    - {metric: psnr_y, variant: [feedback, best], peer: retransmit, run: at once, clips: each}
    - {metric: delay_ms, unit: ms}
    - {metric: [freeze_share, rate_overhead], unit: "%"}
