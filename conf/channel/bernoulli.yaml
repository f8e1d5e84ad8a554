# Independent losses.
_target_: framemend.transport.BernoulliChannel
loss_rate: ${loss_rate}
