# Packets that the receiver reports missing are sent again.
_target_: framemend.protect.Retransmit
attempts: 3
