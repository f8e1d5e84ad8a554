# The link reports this by itself, so naming it changes nothing.
freeze_share: null
