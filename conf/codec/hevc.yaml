# Real HEVC: x265 codes and FFmpeg decodes. See docs/streams.md.
_target_: framemend.codec.HEVCCodec
qp: 28
kbps: null  # An average rate, in place of qp.
gop: 30  # 0: only the first frame is a key frame.
slices: 9
b_frames: 0  # The B frames between two others. They add to the delay.
references: 1
constrained_intra: true
preset: veryfast
tune: psnr
x265: null  # Further x265 parameters, such as {me: umh, merange: 32}.
mtu: ${oc.select:call.mtu,null}  # The largest RTP packet, such as 1200; null makes each slice a packet.
stream: null  # Your own H.264, HEVC, VP8 or VP9 file, coded from source.path, in place of x265's output.
stream_start: null  # Its frame that shows the source's first; null follows source.start.
