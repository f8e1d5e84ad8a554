import pytest
import torch
from torch.nn import functional

from framemend import Frame


@pytest.fixture(scope="session")
def draw():
    """Draws a textured, lobed object of 160x192 pixels, seen through any map from (y, x) to its own axes."""
    noise = torch.rand(1, 1, 40, 48, generator=torch.Generator().manual_seed(0))

    def drawn(warp=lambda y, x: (y, x)):
        y, x = warp(*torch.meshgrid(torch.arange(160.0), torch.arange(192.0), indexing="ij"))
        y, x = y - 80, x - 96
        alpha = torch.hypot(y, x) < 46 + 7 * torch.sin(9 * torch.atan2(y, x)) + 5 * x / 46
        grid = torch.stack([x / 96, y / 80], -1)[None]
        luma = 40 + 200 * functional.grid_sample(noise, grid, padding_mode="border", align_corners=False)[0]
        return alpha[None], Frame(luma.byte(), *Frame.grey(1, 160, 192).planes[1:])

    return drawn
