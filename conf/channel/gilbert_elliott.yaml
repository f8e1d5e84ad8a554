# Two states, each with its own loss. These are the middles of the ranges that Tambur (NSDI 2023) draws from.
_target_: framemend.network.GilbertElliottChannel
to_bad: 0.025
to_good: 0.825
good_loss: 0.025
bad_loss: 0.525
step: frame  # The state can change with each frame, or with each packet.
