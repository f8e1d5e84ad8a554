# Independent losses.
_target_: framemend.network.BernoulliChannel
loss_rate: ${loss_rate}
