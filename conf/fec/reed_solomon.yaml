_target_: framemend.protect.ReedSolomon
n: 128
k: 112
frames: 4  # Frames in an interleaved block.
protect: all  # all, background or roi
