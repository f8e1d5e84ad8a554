# The median of the neighbouring vectors.
_target_: framemend.conceal.MedianVectorConcealer
overlap: false
