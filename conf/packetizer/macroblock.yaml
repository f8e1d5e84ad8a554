_target_: framemend.transport.FixedCountPacketizer
macroblocks: 1
