# What leaky prediction saves under periodic loss, and costs with none, at equal quality.
leaky_rd_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: leaky_rd
  clips: [foreman_cif]
  frames: 150
  settings: [source.size=qcif, source.fps=25, source.step=2, "only=[conventional,leaky,leaky_grey]"]
  rows:
    - {metric: psnr_y_roi, peer: conventional, condition: [periodic, no_loss], take: bd_rate}
