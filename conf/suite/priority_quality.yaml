# What semantic packets give the face.
priority_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: face_priority
  clips: faces
  with_data: ["source.faces={data}/faces/{clip}.csv"]
  rows:
    - {metric: [psnr_y_roi, psnr_y], variant: semantic, peer: uniform, condition: [each, mean]}
