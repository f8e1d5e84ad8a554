"""Which pictures inherit errors, where they are decoded in another order than they are shown."""


class Inheritance:
    """Follows damage from one key frame to the next. A place is anything that rises in the order of showing.

    Args:
        start: The place from which the first pictures count as following a key frame.
        tainted: Whether they have errors until the first key frame comes.
    """

    def __init__(self, start: float, tainted: bool) -> None:
        self._key, self._before, self._since = start, tainted, tainted

    def restart(self, place: float) -> None:
        """A key frame is decoded."""
        self._key, self._before, self._since = place, self._since, False

    def spoil(self, place: float | None = None) -> None:
        """A reference is damaged. With no ``place``, it counts as following the latest key frame."""
        leading = place is not None and place < self._key
        self._before, self._since = self._before or leading, self._since or not leading

    def reaches(self, place: float) -> bool:
        """The B frames before a key frame may predict from earlier pictures."""
        return self._since or (place < self._key and self._before)
