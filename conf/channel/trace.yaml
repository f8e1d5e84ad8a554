# Recorded losses.
_target_: framemend.experiments.trace_channel
path: null
lost: 1  # The digit that marks a lost packet.
sent: null  # The sender's dump, if path is the receiver's.
ssrc: null  # The RTP stream; null is the one with the most packets.
offset: 0  # Where the first trial starts.
stride: null  # How much later each further trial starts; null spreads them over the trace.
step_ms: null  # The time that each entry lasts; with null, each is one packet.
