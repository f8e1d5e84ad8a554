# The MPEG-4 video packets of Soares and Pereira.
_target_: framemend.transport.BitBudgetPacketizer
bits: 1060
