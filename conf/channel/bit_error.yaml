# Independent bit errors. A hit loses its packet, so long packets die more often.
_target_: framemend.network.BitErrorChannel
bit_error_rate: [1e-5, 1e-4]
