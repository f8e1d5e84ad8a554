# No region of interest.
