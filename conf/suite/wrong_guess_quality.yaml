# What it costs the loss-aware encoder to expect another loss rate than the true 10%.
wrong_guess_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: protection
  clips: six
  settings: [source.size=qcif, "only=[tuned,loss_aware]", "variants.loss_aware.loss_aware.assumed_loss=[0.01,0.03,0.1,0.3]"]
  rows:
    - {metric: psnr_y, variant: loss_aware, peer: tuned, condition: each}
