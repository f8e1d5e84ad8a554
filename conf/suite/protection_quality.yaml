# What each of the sender's protections gives, at equal total rate.
protection_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: protection
  clips: six
  rows:
    - {metric: [psnr_y, psnr_y_p5], peer: plain}
    - {metric: psnr_y, variant: [loss_aware, feedback, best], peer: plain, clips: each}
    - {metric: psnr_y, variant: best, peer: webrtc}
    - {metric: [freeze_share, rate_overhead], unit: "%"}
