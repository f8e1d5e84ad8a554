_target_: framemend.transport.FixedCountPacketizer
macroblocks: 11  # null puts the whole frame in one packet.
