# Not used.
