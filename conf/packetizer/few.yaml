# Seven packets of equal size in each frame, which spend less on headers than a packet for each row does.
_target_: framemend.transport.EqualBitsPacketizer
packets: 7
