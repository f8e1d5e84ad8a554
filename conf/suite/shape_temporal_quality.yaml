shape_temporal_quality: {_target_: framemend.experiments.bench.shape.temporal, _partial_: true}
