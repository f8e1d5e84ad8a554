# Modes chosen by the distortion that a batch of simulated receivers sees. Needs codec=block.
_target_: framemend.protect.LossAware
assumed_loss: null  # The loss rate that the sender expects; null takes the channel's statistics.
assumed_burst: 2
receivers: 8
foresight: 2  # The weight of drift against coding error.
pull: 0  # How far the reference moves towards the receivers' mean picture.
