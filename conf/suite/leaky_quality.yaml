leaky_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: leaky_roi
  clips: [foreman_cif, stefan_cif]
  rows:
    - {metric: psnr_y_roi, peer: conventional, condition: periodic, clips: each}
