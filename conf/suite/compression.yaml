compression: {_target_: framemend.bench.compression.measure, _partial_: true}
