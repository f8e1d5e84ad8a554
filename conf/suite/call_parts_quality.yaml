# What each part gives low_delay in VP8, on the clips on which it was chosen.
call_parts_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: call
  clips: [paris_cif, tempete_cif, tennis_sif, flower_cif, highway_cif]
  path: train/{clip}.mp4
  frames: null
  settings: [source.fps=30, trials=2, seed_per_clip=true, "study.analyses=[]", only=low_delay]
  runs:
    100 ms: []
    100 ms, no patience: [variants.low_delay.playout.patience_ms=0]
    100 ms, patience for any damage: [variants.low_delay.playout.least_damage=0]
    100 ms, no tail probe: [variants.low_delay.protections.tail=null]
    100 ms, no resending: [variants.low_delay.protections.nack=null]
    100 ms, no vectors: [codec.keep_vectors=false]
    100 ms, copy: [concealer=copy]
    300 ms: [network.round_trip_ms=300]
    300 ms, no parity: [network.round_trip_ms=300, variants.low_delay.protections.parity=null]
  rows:
    - {metric: psnr_y}
    - {metric: delay_ms, unit: ms}
