# How often each tracker hits the labelled face.
tracking_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: face_tracking
  clips: faces
  frames: 150
  settings: ["only=[paper,robust,centre,direct,naive,naive_averaged]"]
  with_data: ["source.faces={data}/faces/{clip}.csv"]
  groups:
    paper's clips: [akiyo_cif, claire_qcif, grandma_qcif, miss_am_qcif]
  rows:
    - {metric: face_hit_rate, variant: [centre, paper, robust], condition: each, clips: each, unit: "%"}
    - {metric: face_hit_rate, variant: [paper, direct], condition: full, clips: paper's clips, unit: "%", published: 95.5}
    - {metric: face_hit_rate, variant: [naive, naive_averaged], condition: full, clips: paper's clips, unit: "%", published: 72.4}
