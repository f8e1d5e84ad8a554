# Recorded losses.
_target_: framemend.experiments.trace_channel
path: null
lost: 1  # The digit that marks a lost packet.
offset: 0  # Where the first trial starts.
stride: null  # How much later each further trial starts; null spreads them over the trace.
