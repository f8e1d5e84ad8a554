# Resend, ask for a key frame if that fails, and freeze until a picture is whole.
_target_: framemend.protect.WebRtc
attempts: 3
interval_ms: 0
wait_round_trips: 0  # How long each frame waits at least, whatever network.playout_ms says.
