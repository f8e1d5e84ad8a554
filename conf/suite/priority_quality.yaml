# What semantic packets give the face.
priority_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: face_priority
  clips: faces
  with_data: ["source.faces={data}/faces/{clip}.csv"]
  frames: 30
  runs:
    default: []
    33 packets: [packets=33, conditions.random=null, conditions.intra=null, conditions.intra_33=null]
  rows:
    - {metric: [psnr_y_roi, psnr_y], variant: semantic, peer: uniform, run: default, condition: [intra, intra_33, counted, random]}
    - {metric: [psnr_y_roi, psnr_y], variant: semantic, peer: uniform, run: 33 packets}
    - {metric: psnr_y_roi, variant: semantic, peer: uniform, run: default, condition: intra, clips: each}
    - {metric: frames_by_equations, run: default, condition: [intra, intra_33, counted], unit: "%"}
    - {metric: frames_by_equations, run: 33 packets, unit: "%"}
