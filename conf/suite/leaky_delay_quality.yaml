# Leaky prediction against Reed-Solomon blocks of each length, at one rate and for each playout delay.
leaky_delay_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: leaky_delay
  clips: [foreman_cif]
  frames: 150
  settings: [source.size=qcif, source.fps=25, source.step=2, "loss_rate=[0.05,0.4]", "network.playout_ms=[0,1000]"]
  rows:
    - {metric: psnr_y_roi, peer: leaky, condition: each}
