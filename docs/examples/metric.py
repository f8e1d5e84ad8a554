"""A metric of your own: the share of the pixels that are visibly wrong.

Run it with ``python metric.py``. From this folder, any experiment takes it too::

    framemend experiment=h264 +metrics.wrong._target_=metric.WrongPixels
"""

import tempfile

import torch

import framemend
from framemend.metrics import Comparison, Metric


class WrongPixels(Metric):
    """The share of the luma pixels that differ from the source by more than ``levels``."""

    higher_is_better = False

    def __init__(self, levels: int = 20) -> None:
        super().__init__()
        self.levels = levels

    def forward(self, comparison: Comparison) -> torch.Tensor:
        shown, source = comparison.planes(0)
        return ((shown.int() - source).abs() > self.levels).float().mean((1, 2))


def main() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        settings = "experiment=h264", "only=[lossless,copy]", "source.frames=10", "source.size=qcif"
        results = framemend.run(
            [*settings, f"+metrics.wrong._target_={__name__}.WrongPixels", f"out={folder}/run"]
        )
    return {variant: results.value("wrong", variant) for variant in ("lossless", "copy")}


if __name__ == "__main__":
    for variant, share in main().items():
        print(f"{variant}: {share:.2%} of the pixels are wrong")
