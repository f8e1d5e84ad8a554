"""The network's defaults. They stand apart so that a config can be checked without waiting for torch."""

USUAL_ROUND_TRIP_MS = 100
USUAL_QUEUE_MS = 300
"""Both are those of the tests in RFC 8867, section 4.2."""

LOSS_TIMEOUT_MS = 1000
"""The least time that TCP waits before it takes silence for a loss (RFC 6298, section 2.4)."""
