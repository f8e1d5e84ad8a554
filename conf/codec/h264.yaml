# Real H.264: x264 codes, FFmpeg decodes, and each slice is a packet. See docs/h264.md.
_target_: framemend.codec.h264.H264Codec
qp: 28
kbps: null  # An average rate, in place of qp.
gop: 30
slice_rows: 1  # null: one slice for each picture.
slice_macroblocks: null  # Either of these two replaces slice_rows.
slice_bytes: null
references: 1
constrained_intra: true
preset: medium
tune: psnr
x264: null  # Further x264 parameters, such as {me: umh, merange: 32}.
stream: null  # Your own H.264 file, coded from source.path, in place of x264's output.
