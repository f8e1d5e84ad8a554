shape_spatial_quality: {_target_: framemend.bench.shape.spatial, _partial_: true}
