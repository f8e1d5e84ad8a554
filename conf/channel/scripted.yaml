# Scripted losses. Frames and packets count from 0.
_target_: framemend.network.ScriptedChannel
frames: [1]
packets: null  # null loses all of those frames.
period: null  # Repeats the script after so many frames.
random_phase: false  # Each trial enters the period at a frame of its own.
spare_parity: false  # The parity packets of fec arrive.
