# The two-state chain of Schuster, Li and Katsaggelos: a loss follows a loss 27% of the time.
_target_: framemend.network.GilbertChannel
loss_rate: ${loss_rate}
conditional_loss: 0.27
