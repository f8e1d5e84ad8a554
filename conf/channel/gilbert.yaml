# Losses in bursts: a two-state Markov chain. Give one of the last two keys; with neither, bursts are 2 long.
_target_: framemend.network.GilbertChannel
loss_rate: ${loss_rate}
burst_length: null
conditional_loss: null
