decode: {_target_: framemend.experiments.bench.decode.measure, _partial_: true}
