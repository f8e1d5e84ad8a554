# Real VP8: libvpx codes, in its error-resilient real-time mode, and FFmpeg decodes. See docs/streams.md.
_target_: framemend.codec.VP8Codec
qp: 24  # From 0 to 63.
kbps: null  # An average rate, in place of qp.
gop: 30  # 0: only the first frame is a key frame.
references: 1  # Or 3, with the golden and the alternate frame.
libvpx: null  # Further options of FFmpeg's encoder, such as {cpu-used: 8}.
mtu: ${oc.select:call.mtu,null}  # The largest RTP packet, such as 1200; null makes each frame a packet.
even_packets: ${oc.select:call.even_packets,false}  # Cut a frame into packets of nearly one size, as libwebrtc does.
keep_vectors: ${oc.select:call.keep_vectors,false}  # Lost blocks follow their own vectors where those arrived.
stream: null  # Your own H.264, HEVC, VP8 or VP9 file, coded from source.path, in place of libvpx's output.
stream_start: null  # Its frame that shows the source's first; null follows source.start.
