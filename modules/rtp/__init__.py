"""RTP: packets, payload formats and the jitter buffer."""
