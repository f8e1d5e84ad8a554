kernels: {_target_: framemend.bench.kernels.measure, _partial_: true}
