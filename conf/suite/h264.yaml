h264: {_target_: framemend.experiments.bench.h264.speed, _partial_: true}
