# The link reports this by itself, so naming it changes nothing.
psnr_y_p5: null
