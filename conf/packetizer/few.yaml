# Seven packets of equal size in each frame, which spend less on headers than a packet for each row does.
defaults: [equal_bits, _self_]
packets: 7
