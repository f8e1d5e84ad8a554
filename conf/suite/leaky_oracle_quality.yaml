leaky_oracle_quality: {_target_: framemend.bench.leaky_oracle.measure, _partial_: true}
