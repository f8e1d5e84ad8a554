"""Value change dumps (IEEE 1364), which GTKWave and other waveform viewers open."""

from typing import TextIO

from framemend.errors import check_range

_WIDTHS = {"clk": 1, "compare": 1, "s1": 8, "s2": 8, "t": 8}
_REGISTER = 32


class VcdTrace:
    """A probe for :class:`~framemend.hw_model.LinearArray` that writes each clock's signals to a text stream.

    Args:
        stream: Where to write.
        megahertz: The clock rate, which sets the times.
    """

    def __init__(self, stream: TextIO, megahertz: float = 27.0) -> None:
        check_range("megahertz", megahertz, 0.001, 100_000)
        self._stream, self._half_period = stream, 500_000 / megahertz
        self._edges = 0
        self._values: dict[str, int | None] = {}

    def __call__(self, signals: dict[str, int | None]) -> None:
        if not self._edges:
            self._stream.write("$timescale 1 ps $end\n$scope module array $end\n")
            for name in ("clk", *signals):
                self._stream.write(f"$var wire {_WIDTHS.get(name, _REGISTER)} {name} {name} $end\n")
            self._stream.write("$upscope $end\n$enddefinitions $end\n")
        self._edge({"clk": 1, **signals})
        self._edge({"clk": 0})

    def _edge(self, signals: dict[str, int | None]) -> None:
        self._stream.write(f"#{round(self._edges * self._half_period)}\n")
        self._edges += 1
        for name, value in signals.items():
            if name not in self._values or value != self._values[name]:
                width = _WIDTHS.get(name, _REGISTER)
                digits = "x" if value is None else f"{value % 2**width:b}"
                self._stream.write(f"{digits}{name}\n" if width == 1 else f"b{digits} {name}\n")
        self._values.update(signals)
