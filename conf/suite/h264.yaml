h264: {_target_: framemend.bench.h264.speed, _partial_: true}
