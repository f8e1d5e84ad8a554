# Short packets in the face and long ones in the background. Needs a region of interest, such as roi=auto.
_target_: framemend.transport.SemanticPacketizer
packets: 33  # in each frame
