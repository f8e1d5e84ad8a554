# So many bit errors in each frame.
_target_: framemend.network.CountedErrorChannel
errors: [1, 2, 3, 10]
