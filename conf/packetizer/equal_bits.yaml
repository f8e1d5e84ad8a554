# So many packets in each frame, as equal in size as can be.
_target_: framemend.transport.EqualBitsPacketizer
packets: 33
