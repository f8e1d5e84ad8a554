# One channel for the packets of the region of interest, and one for the rest. null loses nothing.
_target_: framemend.network.RoiChannel
roi: null
background:
  _target_: framemend.network.BernoulliChannel
  loss_rate: ${loss_rate}
