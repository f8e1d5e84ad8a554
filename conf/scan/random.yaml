_target_: framemend.transport.RandomScan
key: 0
alternate: false  # Mirror the pattern in odd frames.
