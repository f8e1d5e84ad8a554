# Error Spreading Shuffling.
_target_: framemend.transport.ErrorSpreadingScan
alternate: false
