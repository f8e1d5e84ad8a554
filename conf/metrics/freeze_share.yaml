# A link with a back channel or a deadline reports this by itself. Naming it asks any link for it.
freeze_share: null
