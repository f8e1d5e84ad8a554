"""The constants of multi-hypothesis concealment.

All were fitted on the training clips by coordinate descent, for the least logarithm of each picture's squared
error against the loss-free decoding. A table with four rows has one for each situation of a hole: with
received pixels round it; deep in a wide hole; deep in one when the next frame's vectors are known; and deep in one of
a B frame.
"""

BOUNDARY_WEIGHTS = (16, 6, 4, 2)
"""The weight of a received pixel, by its distance from the hole."""

BOUNDARY_FALLOFF, TRACK_FALLOFF, SUPPORT_FALLOFF = (1.7, 1.6), (1.7, 2.0), (1.0, 2.0)
"""Evidence at a distance of ``d`` cells counts ``(1 + (d / width) ** 2) ** -power``."""

EXPONENTS = (3.7, 1.2, 0.45, 0.88), (0, 3.8, 0.2, 1.1), (0, 2.1, 0.7, 1.1), (0, 10, 0.4, 1.3)
"""Of the boundary error, the track error, the support and the crowd."""

FOUND_PRIORS = (0.7, 1, 1.4, 0.2, 1, 1, 1.1, 0.5, 0, -1.5)
"""In octaves, for the kinds of candidate: the match of the whole boundary, of a half and of a quarter; the slots
above and below, at the corners, at the sides and inside; a corrected prediction; a mean; and zero."""

PREDICTED_PRIORS = (
    (-1, -0.5, 1.5, 0, -0.5, 0, 0.1, 0, -1, -2.3),
    (3, 1, -2, 2, 0.5, 1, 0.1, 0, -1, -1.3),
    (-1, 4, 2, 1, -1.5, 1, -0.9, 0, -1, -1.3),
    (-1, -2, -4, 1, 2.5, 1, -0.9, -2, -1, -1.3),
)
"""The same where a prediction from other frames stands in."""

RECEIVED_VOTE, MATCHED_VOTE, PREDICTED_VOTE = 256, 200, 112
"""The say that a slot's vector has in the support, by where it comes from."""

TRUST = (130, 210, 6, 2), (170, 230, 0, 1)
"""Without and with the next frame's vectors: the unsteadiness up to which motion goes on in full, and from which
it stops; then in sixteenths the share that the hole's own slots have in it, and its rise for each missed frame."""

CALM = 16
"""Quarter pixels added to a hole's movement and disagreement, so that the least motion is not trusted."""

SOFTNESS = (0, 0), (16, 4), (16, 0), (8, 0)
"""In 256ths, the levels of blur for each quarter pixel of a hole's disagreement and of its movement."""

BLUR = 0.2, 0.6
"""The blur of a level is a Gaussian with a deviation of ``scale * level ** power`` pixels."""

FILL_FALLOFF = 2.3, 1.5
"""As the falloffs above, in pixels, for the spatial fill."""

DOUBT = 4.0, 9.0
"""The spatial fill has even odds at a boundary error of ``gain * detail + floor``."""

SEAM_DECAY, SEAM_DAMPING, SEAM_GAIN = 2.3, 16.0, 1.1
"""The boundary's error fades by ``e`` in so many pixels; the weight of no error at all; and a factor on the rest."""
