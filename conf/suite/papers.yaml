# Every figure that a paper publishes, beside ours.
papers:
  _target_: framemend.bench.papers.measure
  _partial_: true
  suites:
    Shuffling: shuffle_quality
    Face tracking: tracking_quality
    Leaky prediction: leaky_quality
    Hermite splines: shape_spatial_quality
    Shape by motion: shape_temporal_quality
