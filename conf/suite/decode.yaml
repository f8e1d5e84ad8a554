decode: {_target_: framemend.bench.decode.measure, _partial_: true}
