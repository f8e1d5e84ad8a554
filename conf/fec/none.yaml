# No forward error correction.
