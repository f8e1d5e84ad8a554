# The strong code, with only as much parity as the motion is worth, and with vectors for the I frames too.
defaults: [strong, _self_]
intra_vectors: true
most_rate: 0.005
