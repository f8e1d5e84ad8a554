_target_: framemend.transport.BitBudgetPacketizer
bits: 4000  # The largest packet, with its headers.
