# The region of interest and the background in separate packets.
_target_: framemend.transport.RoiSplitPacketizer
roi:
  _target_: framemend.transport.RowPacketizer
background:
  _target_: framemend.transport.RowPacketizer
