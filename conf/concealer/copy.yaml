# The same place in the previous frame.
_target_: framemend.conceal.CopyConcealer
