# A Reed-Solomon code over the vectors of a few P frames, hidden in the frame after them, of either type.
defaults: [vectors, _self_]
frames: 4
redundancy: 1.0  # Rows of parity for each packet of the group.
span: 10
spared: 1
