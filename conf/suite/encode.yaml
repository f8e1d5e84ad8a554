encode: {_target_: framemend.bench.encode.measure, _partial_: true}
