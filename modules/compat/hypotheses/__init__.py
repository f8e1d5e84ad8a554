"""The hypotheses as release 0.1 made them, in floating point.

Networks that were trained with that release read exactly these figures, so nothing here may change. They
serve every subclass of :class:`~framemend.conceal.MultiHypothesisConcealer` that overrides ``estimate``.
"""
