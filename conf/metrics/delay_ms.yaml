# The link reports this by itself, so naming it changes nothing.
delay_ms: null
