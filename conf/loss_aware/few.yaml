# For use beside feedback, which leaves only the frames of one round trip in doubt.
defaults: [receivers, _self_]
receivers: 4
foresight: 0.125
