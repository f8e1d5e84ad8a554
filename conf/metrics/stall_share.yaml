# A link with a playout reports this by itself. Naming it asks any link for it.
stall_share: null
