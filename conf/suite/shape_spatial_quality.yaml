shape_spatial_quality: {_target_: framemend.experiments.bench.shape.spatial, _partial_: true}
