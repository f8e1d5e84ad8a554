# Mends a damaged run backwards from the next clean picture. See docs/concealers.md.
_target_: framemend.conceal.BackwardRestorer
lookahead: 8  # Frames, which count in delay_ms.
