# The link reports this by itself, so naming it changes nothing.
loss_rate: null
