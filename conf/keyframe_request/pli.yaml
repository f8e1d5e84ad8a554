# A key frame after a reported loss that nothing will repair.
_target_: framemend.protect.KeyframeRequest
interval_ms: 300  # The shortest time between two key frames.
