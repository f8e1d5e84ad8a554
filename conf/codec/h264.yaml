# Real H.264: x264 codes and FFmpeg decodes. See docs/streams.md.
_target_: framemend.codec.h264.H264Codec
qp: 28
kbps: null  # An average rate, in place of qp.
gop: 30  # 0: only the first frame is a key frame.
slice_rows: ${oc.select:call.slice_rows,1}  # null: one slice for each picture.
slice_macroblocks: null  # Either of these two replaces slice_rows.
slice_bytes: null
b_frames: 0  # The most B frames in a row. They add to the delay.
references: 1
constrained_intra: ${oc.select:call.constrained_intra,true}
preset: medium
tune: psnr
x264: null  # Further x264 parameters, such as {me: umh, merange: 32}.
mtu: ${oc.select:call.mtu,null}  # The largest RTP packet, such as 1200; null makes each slice a packet.
even_packets: ${oc.select:call.even_packets,false}  # Cut a slice into packets of nearly one size, as libwebrtc does.
stream: null  # Your own H.264, HEVC, VP8 or VP9 file, coded from source.path, in place of x264's output.
stream_start: null  # Its frame that shows the source's first; null follows source.start.
