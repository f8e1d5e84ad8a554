encode: {_target_: framemend.experiments.bench.encode.measure, _partial_: true}
