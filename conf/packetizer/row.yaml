# One row's worth of macroblocks in each packet.
_target_: framemend.transport.RowPacketizer
