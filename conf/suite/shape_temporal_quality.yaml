shape_temporal_quality: {_target_: framemend.bench.shape.temporal, _partial_: true}
