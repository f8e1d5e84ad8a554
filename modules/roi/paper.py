"""The face tracker of Lee, Park, Lee and Lee: ellipses matched against an edge image by SAD."""

import functools
import math
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.errors import InputError, check_choice, check_range
from framemend.ops.sad import Match, SadMatcher
from framemend.roi.edges import DctDownsampler, SobelEdges
from framemend.roi.tracker import Tracker, batches
from framemend.types import SourceFrame, VideoInfo

_HALF_AXES = ((5, 3), (6, 4), (7, 5), (8, 6))
"""Down and across, in a template of 16 pixels."""
_BOUNDARY, _INTERIOR = 255, 200
"""The paper prints 25 for the first, with which almost no face is found."""
_CIF_PIXELS, _CIF_FACTOR = 352 * 288, 10


def ellipse_templates(side: int = 16) -> Tensor:
    """uint8 ``(4, side, side)``: upright ellipses of 200 with a rim of 255, on 0."""
    offset = (torch.arange(side) + 0.5) * 16 / side - 8
    down, across = torch.tensor(_HALF_AXES).T[..., None, None]
    inside = (offset[:, None] / down) ** 2 + (offset / across) ** 2 <= 1
    around = functional.pad(inside, (1, 1, 1, 1))
    core = around[:, :-2, 1:-1] & around[:, 2:, 1:-1] & around[:, 1:-1, :-2] & around[:, 1:-1, 2:]
    return (inside * torch.where(core, _INTERIOR, _BOUNDARY)).to(torch.uint8)


@functools.cache
def _downsampler(factor: int, device: torch.device) -> DctDownsampler:
    return DctDownsampler(factor).to(device)


class EllipseTracker(Tracker):
    """Finds, in each frame on its own, the ellipse and the place of least SAD. It always finds one face.

    Args:
        mapping: How the search is put to the motion-estimation engine, which halves whatever it is given.
            ``direct`` ignores the engine and searches 31x31 pixels. ``naive`` pads them to 48x48 and lets
            the engine halve window and template by dropping pixels, and ``naive_averaged`` by taking means
            of four; the paper does not say which it does. ``four_pass`` doubles both, which the halving undoes, and
            searches 32x32 pixels with one quadrant of the template at a time.
        template: The side of the templates, an even number. Edge image and window grow with it.
        edge_share: The share of the edge image that is marked.
        engine: What computes the SADs; by default the encoder's matcher.
    """

    def __init__(
        self,
        mapping: str = "four_pass",
        template: int = 16,
        edge_share: float = 0.6,
        engine: SadMatcher | None = None,
    ) -> None:
        super().__init__()
        check_choice("mapping", mapping, ("direct", "naive", "naive_averaged", "four_pass"))
        check_range("template", template, 8, 64, whole=True)
        if template % 2:
            raise InputError(f"template is {template}. Give an even number, as it is cut into quadrants.")
        self.mapping, self.side = mapping, template
        self.window = {"direct": 2 * template - 1, "four_pass": 2 * template}.get(mapping, 3 * template)
        self.engine = engine or SadMatcher()
        self.sobel = SobelEdges(edge_share)
        self.templates = nn.Buffer(ellipse_templates(template), persistent=False)
        self.half_axes = nn.Buffer(torch.tensor(_HALF_AXES).flip(1) * (template / 16), persistent=False)

    def factor(self, width: int, height: int) -> int:
        """The downsampling that leaves as many pixels as 10 does of CIF, for templates of 16."""
        # The paper's smallest setting pairs templates of 8 with a picture of 22x18.
        return max(1, round(math.sqrt(width * height / _CIF_PIXELS) * min(_CIF_FACTOR * 16 / self.side, 16)))

    def edges(self, luma: Tensor) -> Tensor:
        """The uint8 edge images of unpadded uint8 ``(batch, height, width)`` pictures."""
        return self.sobel(_downsampler(self.factor(luma.shape[2], luma.shape[1]), luma.device)(luma))

    def windows(self, edges: Tensor) -> tuple[Tensor, int, int]:
        """The search windows, which crop edge images or pad them with zeros, and the images' top and left."""
        _, height, width = edges.shape
        top, left = (self.window - height) // 2, (self.window - width) // 2
        padding = left, self.window - width - left, top, self.window - height - top
        return functional.pad(edges, padding), top, left

    def locate(self, luma: Tensor) -> Tensor:
        """float32 ``(batch, 4)``: the box round the best ellipse of each unpadded picture."""
        batch, edges = len(luma), self.edges(luma)
        windows, top, left = self.windows(edges)
        down, across = (self._places(*axis) for axis in zip((top, left), edges.shape[1:], strict=True))
        templates = self.templates.repeat(batch, 1, 1)
        corner, cost = self._search(templates, windows.repeat_interleave(4, 0), down[:, None] & across)
        best = cost.view(batch, 4).argmin(1)
        corner = corner.view(batch, 4, 2).take_along_dim(best[:, None, None], 1)[:, 0]
        centre = torch.stack([corner[:, 1] - left, corner[:, 0] - top], 1) + self.side // 2
        half = self.half_axes[best]
        return torch.cat([centre - half, 2 * half], 1) * self.factor(luma.shape[2], luma.shape[1])

    def _places(self, start: int, length: int) -> Tensor:
        """Along one axis, where a template lies in the edge image. The empty padding would outbid any face."""
        corners = torch.arange(self.window - self.side + 1, device=self.templates.device)
        overhang = max(0, self.side + 1 - length)
        return (corners >= start - overhang) & (corners + self.side <= start + length + overhang)

    def _search(self, templates: Tensor, windows: Tensor, allowed: Tensor) -> Match:
        """The upper left corner of each template's best allowed place in its window, and its cost."""
        step = 2 if self.mapping.startswith("naive") else 1
        if self.mapping == "naive_averaged":
            templates, windows = (
                functional.avg_pool2d(p.float(), 2).round().byte() for p in (templates, windows)
            )
        else:
            templates, windows = templates[:, ::step, ::step], windows[:, ::step, ::step]
        allowed = allowed[::step, ::step]
        if self.mapping == "four_pass":
            match = self.engine.best(self.engine.passes(templates, windows)[:, -1], allowed)
        else:
            match = self.engine.locate(templates, windows, allowed)
        middle = (windows.shape[1] - templates.shape[1]) // 2
        return Match((match.vectors + middle) * step, match.cost)

    def track(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        for batch in batches(frames, info, self.templates.device):
            yield from self.locate(batch.y[:, : info.height, : info.width])[:, None].cpu()
