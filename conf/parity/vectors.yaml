# The parity of each group's vectors, hidden in the next I frame.
_target_: framemend.codec.VectorParity
key: 0
spared: 6  # Coefficients at the start of the zigzag that never change.
frames: null  # The most P frames in a group, which is the delay; null runs up to the next I frame.
redundancy: null  # null is the modulo-2 sum; see strong.yaml.
span: 1  # The hidden bits that one coefficient counts towards; 1 is odd-even embedding.
intra_vectors: false  # Whether an I frame also hides vectors for its own lost macroblocks.
most_rate: null  # With a redundancy: hide only what the motion is worth, for at most this share of the bits.
