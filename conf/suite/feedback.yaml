feedback: {_target_: framemend.bench.feedback.measure, _partial_: true}
