# A hybrid codec in the manner of MPEG-4 part 2. See docs/codec.md.
_target_: framemend.codec.BlockCodec
quantiser: 6  # 1 to 31
intra_quantiser: null  # That of I frames, if it differs.
gop: 30  # Frames from one I frame to the next; 0 makes only the first frame one.
search: full  # full, or predictive, which is faster.
search_range: 16
precision: quarter  # half or quarter
intra_blocks: true  # Allow intra blocks in P frames.
intra_refresh: 0  # Macroblocks of each P frame that are forced intra.
alpha: 1.0  # Leaky prediction of the region of interest; 1 is conventional.
leak_background: false  # Predict the background leakily too.
leak_to_grey: false  # Blend with mid-grey in place of the confined prediction.
packetizer: ${packetizer}
scan: ${scan}
parity: ${parity}
