# Shuffling and vector parity. Each gain is that of its best loss rate, as in the paper.
shuffle_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: shuffle_parity
  clips: six
  frames: 31  # Six groups, and the I frame that carries the parity of the last.
  settings: ["study.analyses=[]"]
  runs:
    "": ["only=[sim1,sim2,sim2_temporal,sim3,sim3_strong]"]
    P frames alone: ["only=[sim2,sim3_strong]", variants.sim3_strong.parity.intra_vectors=false, conditions.bursts=null]
  groups:
    moving: [foreman_cif, stefan_cif, bus_cif, mobile_cif]
  rows:
    - {metric: psnr_y, variant: &full [sim3, sim3_strong], run: "", peer: sim1, condition: random, take: best, clips: football_cif, published: 3.81}
    - {metric: psnr_y, variant: *full, run: "", peer: sim1, condition: bursts, take: best, clips: football_cif, published: 3.37}
    - {metric: psnr_y, variant: *full, run: "", peer: sim2, condition: random, take: best, clips: football_cif, published: 1.98}
    - {metric: psnr_y, variant: *full, run: "", peer: sim2, condition: bursts, take: best, clips: football_cif, published: 1.63}
    - {metric: rate_overhead, variant: *full, run: "", unit: "%", clips: football_cif, published: 1.02}
    - {metric: psnr_y, variant: sim3_strong, peer: sim2, condition: random, take: best, clips: [each, moving]}
    - {metric: psnr_y, variant: sim3_strong, run: "", peer: sim2_temporal, condition: random, take: best, clips: [each, moving]}
    - {metric: kbps, variant: sim3_strong, run: "", peer: [sim1, sim2], unit: kbit/s, clips: each}
    - {metric: psnr_y_sent, variant: *full, run: "", peer: sim2, clips: football_cif}
    - {metric: vectors_recovered, variant: *full, run: "", condition: [random loss_rate=0.1, random loss_rate=0.3], unit: "%", clips: football_cif}
