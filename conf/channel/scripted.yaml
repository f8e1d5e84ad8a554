# The same losses in every trial. Frames and packets count from 0.
_target_: framemend.transport.ScriptedChannel
frames: [1]
packets: null  # null loses all of those frames.
period: null  # Repeats the script after so many frames.
