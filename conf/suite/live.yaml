live: {_target_: framemend.bench.live.calls, _partial_: true}
