# Table I of the paper: what each alpha gains and costs under periodic loss.
leaky_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: leaky_roi
  clips: [foreman_cif, stefan_cif]
  frames: 150
  settings: ["only=[conventional,leaky,leaky_grey]", conditions.single=null, conditions.continuous=null]
  with_clip:
    foreman_cif: [source.size=qcif, source.fps=25, source.step=2]
    stefan_cif: [source.step=2, roi.share=0.17, period=40]
  runs:
    alpha 0.9: [codec.alpha=0.9]
    alpha 0.7: [codec.alpha=0.7]
    alpha 0.5: [codec.alpha=0.5]
    alpha 0: [codec.alpha=0]
    alpha 0.9, fixed phase: [conditions.periodic.channel.background.random_phase=false]
    alpha 0.9, box: [roi.width=0.55]
  rows:
    - {metric: psnr_y_roi, variant: leaky, peer: conventional, clips: foreman_cif, run: alpha 0.9, published: 3.10}
    - {metric: rate_overhead, variant: leaky, unit: "%", clips: foreman_cif, run: alpha 0.9, published: 14.11}
    - {metric: psnr_y_roi, variant: leaky, peer: conventional, clips: foreman_cif, run: alpha 0.7, published: 3.93}
    - {metric: rate_overhead, variant: leaky, unit: "%", clips: foreman_cif, run: alpha 0.7, published: 38.43}
    - {metric: psnr_y_roi, variant: leaky, peer: conventional, clips: foreman_cif, run: alpha 0.5, published: 4.09}
    - {metric: rate_overhead, variant: leaky, unit: "%", clips: foreman_cif, run: alpha 0.5, published: 58.67}
    - {metric: psnr_y_roi, variant: leaky, peer: conventional, clips: foreman_cif, run: alpha 0, published: 4.03}
    - {metric: rate_overhead, variant: leaky, unit: "%", clips: foreman_cif, run: alpha 0, published: 100.45}
    - {metric: psnr_y_roi, peer: conventional, clips: each}
    - {metric: rate_overhead, variant: [leaky, leaky_grey], unit: "%", clips: each}
