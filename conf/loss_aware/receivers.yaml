# Modes chosen by the distortion that a batch of simulated receivers sees. Needs codec=block.
_target_: framemend.protect.LossAware
assumed_loss: null  # The loss rate that the sender expects; null takes the channel's statistics.
assumed_burst: 2
receivers: 16
foresight: 0.25  # The weight of drift against coding error, for each frame of its age.
pull: 0.5  # How far the reference moves towards the receivers' mean picture.
