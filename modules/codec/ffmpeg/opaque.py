"""The codecs whose pictures only FFmpeg can look into. It also conceals them."""

from collections.abc import Iterator

from framemend.codec.ffmpeg.syntax import Layout, ParameterSets, Slice, StandIn, Syntax
from framemend.rtp import av1

_FIRST_OBUS = av1.SEQUENCE_HEADER, av1.TEMPORAL_DELIMITER, av1.FRAME_HEADER, av1.METADATA, av1.FRAME


class OpaqueSyntax(Syntax):
    """A unit is a whole picture, of which nothing is read."""

    adapts = True

    def __init__(self, name: str, title: str, extradata: bytes = b"") -> None:
        self.name, self.title, self.extradata = name, title, extradata

    def parse(self, unit: bytes, sets: ParameterSets) -> Slice:
        """A frame of AV1 takes its probabilities from a reference, so few can be decoded after a loss."""
        key = self._is_key(unit)
        return Slice(layout=None, intra=key, key=key, fragile=self.name == "av1", obstacle=f"is {self.title}")

    def continuations(self, header: Slice, beginning: bytes, layout: Layout) -> tuple[bytes, ...]:
        return ()

    def stand_ins(
        self, previous: Slice | None, following: Slice, layout: Layout, missed: int
    ) -> Iterator[StandIn]:
        return iter(())

    def resembles_slice(self, unit: bytes) -> bool:
        return False

    def _is_key(self, unit: bytes) -> bool:
        return False


class AV1Syntax(OpaqueSyntax):
    """In RTP, no container tells the key frames."""

    payload_format = av1.AV1Format()

    def resembles_slice(self, unit: bytes) -> bool:
        """The forbidden and the reserved bit of each header are zero (clause 5.3.2)."""
        _, *obus = av1.split_obus(unit)
        return av1.obu_type(obus[0]) in _FIRST_OBUS and not any(obu[0] & 0x81 for obu in obus)

    def _is_key(self, unit: bytes) -> bool:
        """After a sequence header comes a new frame of type 0 (clause 5.9.2)."""
        obus = [(av1.obu_type(obu), av1.obu_body(obu)) for obu in av1.split_obus(unit)]
        frames = [body for kind, body in obus if kind in (av1.FRAME_HEADER, av1.FRAME) and body]
        starts = [kind for kind, _ in obus[1:2]] == [av1.SEQUENCE_HEADER] and self.resembles_slice(unit)
        return starts and bool(frames) and frames[0][0] < 0x20


AV1 = AV1Syntax("av1", "AV1")
