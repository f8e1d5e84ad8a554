# The median vector, with overlapped motion compensation.
_target_: framemend.conceal.MedianVectorConcealer
overlap: true
