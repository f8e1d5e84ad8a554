# Shuffling and vector parity. Each gain is that of its best loss rate, as in the paper.
shuffle_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: shuffle_parity
  clips: [football_cif, bus_cif]
  frames: 31  # Six groups, and the I frame that carries the parity of the last.
  rows:
    - {metric: psnr_y, variant: &full [sim3, sim3_strong], peer: sim1, condition: random, take: best, clips: football_cif, published: 3.81}
    - {metric: psnr_y, variant: *full, peer: sim1, condition: bursts, take: best, clips: football_cif, published: 3.37}
    - {metric: psnr_y, variant: *full, peer: sim2, condition: random, take: best, clips: football_cif, published: 1.98}
    - {metric: psnr_y, variant: *full, peer: sim2, condition: bursts, take: best, clips: football_cif, published: 1.63}
    - {metric: psnr_y, variant: *full, peer: [sim1, sim2], condition: [random, bursts], take: best, clips: each}
    - {metric: psnr_y, variant: [shuffle_only, parity_only], peer: neither, condition: [random, bursts], take: best, clips: each}
    - {metric: kbps, variant: sim1, unit: kbit/s, clips: each}
    - {metric: rate_overhead, variant: [sim2, sim3, sim3_strong], unit: "%", clips: each}
    - {metric: psnr_y_sent, variant: *full, peer: sim2, clips: each}
    - {metric: vectors_recovered, variant: *full, condition: [random loss_rate=0.1, random loss_rate=0.3], unit: "%", clips: each}
