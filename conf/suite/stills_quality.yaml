# The first frame of each clip, with the blocks of odd rows and odd columns lost.
stills_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: stills
  clips: six
  frames: null
  settings: [mask=isolated]
  rows:
    - {metric: psnr_y, variant: extrapolation, peer: bilinear, clips: [each, mean]}
