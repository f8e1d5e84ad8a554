import numpy as np
import pytest
import torch
from PIL import Image

from framemend import Frame, Link, Motion, conceal, erase, open_clip
from framemend.codec import BlockCodec
from framemend.conceal import CopyConcealer, FrameTypeConcealer, MultiHypothesisConcealer
from framemend.conceal.median_vector import median_vectors
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network import ScriptedChannel
from framemend.ops import compensate
from framemend.transport import RowPacketizer


def grey(luma):
    return Frame(luma[None], *Frame.grey(1, *luma.shape).planes[1:])


def hole(rows, columns):
    lost = torch.zeros(1, rows, columns, dtype=torch.bool)
    lost[0, rows // 2, columns // 2] = True
    return lost


def test_bilinear_gives_the_published_figure(data):
    frame = grey(torch.from_numpy(np.array(Image.open(data / "stills" / "foreman.png").convert("L"))))
    lost = torch.zeros(1, 18, 22, dtype=torch.bool)
    lost[0, 1:-1:2, 2:-1:2] = True
    assert lost.sum() == 80
    assert psnr(conceal.BilinearConcealer()(erase(frame, lost)).y, frame.y).item() == pytest.approx(
        29.11, abs=0.01
    )


def test_bilinear_restores_a_plane_across_a_wide_hole():
    frame = grey((torch.arange(80) + 2 * torch.arange(64).unsqueeze(1)).byte())
    lost = torch.zeros(1, 4, 5, dtype=torch.bool)
    lost[0, 1:3, 1:4] = True
    assert torch.equal(conceal.BilinearConcealer()(erase(frame, lost)).y, frame.y)


@pytest.mark.parametrize("slope", [(1, 1), (1, -1), (0, 1)])
def test_mdi_carries_an_edge_through_the_hole(slope):
    y, x = torch.meshgrid(torch.arange(48) - 24, torch.arange(48) - 24, indexing="ij")
    frame = grey(torch.where(slope[0] * y + slope[1] * x > 0, 200, 50).byte())
    damaged = erase(frame, hole(3, 3))
    mdi, smooth = (
        psnr(c(damaged).y, frame.y)
        for c in (conceal.MultiDirectionalConcealer(), conceal.BilinearConcealer())
    )
    assert mdi > smooth + 10


@pytest.mark.parametrize("name", ["BoundaryMatchConcealer", "MedianVectorConcealer"])
def test_a_pan_is_restored_although_one_neighbour_is_wrong(scene, name):
    past, vectors = scene[1][0], torch.tensor([5, -11], dtype=torch.int16).repeat(1, 10, 14, 1)
    frame = compensate(past, vectors[:, ::2, ::2])
    vectors[0, 2:4, 6:8] = 40
    damaged = erase(frame, hole(5, 7), [past], Motion(vectors, torch.ones(1, 10, 14, dtype=torch.bool)))
    assert all(map(torch.equal, getattr(conceal, name)()(damaged).planes, frame.planes))
    assert torch.equal(conceal.CopyConcealer()(damaged).y[0, 32:48, 48:64], past.y[0, 32:48, 48:64])


def test_the_median_equals_numpy():
    generator = torch.Generator().manual_seed(0)
    vectors = torch.randint(-50, 50, (40, 3, 3, 2), generator=generator, dtype=torch.int16)
    inter = (torch.rand(40, 3, 3, generator=generator) < 0.6) & ~hole(3, 3)
    fine = [grid.repeat_interleave(2, 1).repeat_interleave(2, 2) for grid in (vectors, inter)]
    expected = [
        np.floor(np.median(v[known].numpy(), 0)).tolist() for v, known in zip(vectors, inter, strict=True)
    ]
    assert median_vectors(Motion(*fine))[:, 1, 1].tolist() == expected


def test_overlap_fades_towards_the_neighbours_prediction():
    past = grey((4 * torch.arange(48)).byte().expand(48, 48))
    vectors = torch.zeros(1, 6, 6, 2, dtype=torch.int16)
    vectors[0, 2:4, :2, 1] = 64
    damaged = erase(past, hole(3, 3), [past], Motion(vectors, torch.ones(1, 6, 6, dtype=torch.bool)))
    gain = conceal.MedianVectorConcealer(overlap=True)(damaged).y[0, 24, 16:32] - past.y[0, 24, 16:32]
    assert gain.tolist() == list(range(16, 0, -1))


@pytest.mark.parametrize("hit", [[2], [3, 5]])
def test_a_concealer_inside_the_frame_type_concealer_keeps_its_second_look(hit):
    clip, inner = CachedClip(open_clip(frames=8, size="96x80", step=2)), MultiHypothesisConcealer()
    link = Link(BlockCodec(RowPacketizer(), gop=4), ScriptedChannel(hit))

    def pictures(concealer):
        return torch.stack([shown.frame.y for shown in link.with_stages(concealer=concealer)(clip)])

    assert torch.equal(pictures(FrameTypeConcealer(CopyConcealer(), inner)), pictures(inner))
    assert not torch.equal(pictures(lambda damaged: inner(damaged)), pictures(inner))
