# So many bit errors in each frame.
_target_: framemend.transport.CountedErrorChannel
errors: [1, 2, 3, 10]
