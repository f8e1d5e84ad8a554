# No parity.
