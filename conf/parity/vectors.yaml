# The parity of each group's vectors, hidden in the next I frame.
_target_: framemend.codec.VectorParity
key: 0
spared: 6  # Coefficients at the start of the zigzag that never change.
