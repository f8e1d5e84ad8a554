# The squared error, which is what PSNR measures.
_target_: framemend.learned.SquaredError
