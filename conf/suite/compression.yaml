compression: {_target_: framemend.experiments.bench.compression.measure, _partial_: true}
