import dataclasses
import re

import pytest
import torch
from torch import nn

import framemend
from framemend import Frame, InputError, erase
from framemend.experiments.config import stage
from framemend.learned import ModelConcealer, ModelShapeConcealer
from framemend.ops import from_rgb, to_rgb
from framemend.ops.blocks import enlarge, paste
from framemend.shape import ConcealedShape, erase_shape

LOST = torch.zeros(3, 5, 7, dtype=torch.bool)
LOST[0, 2], LOST[2, 4, 6], LOST[2, 1, 1] = True, True, True
HOLES = enlarge(LOST, 16)


class Spy(nn.Module):
    """Keeps its inputs, and answers with any function of them."""

    def __init__(self, answer):
        super().__init__()
        self.answer, self.calls = answer, []

    def forward(self, *inputs):
        self.calls.append(inputs)
        return self.answer(*inputs)


@pytest.fixture(scope="module")
def frames():
    """Newest first, and pale enough for every colour to survive RGB."""
    clip = framemend.open_clip(frames=4, step=5, size="112x80")
    return [from_rgb(0.3 + 0.4 * to_rgb(item.frame)) for item in clip][::-1]


def worst(a, b):
    return max(int((x.int() - y).abs().max()) for x, y in zip(a.planes, b.planes, strict=True))


@pytest.mark.parametrize("colour", ["rgb", "bgr", "yuv"])
@pytest.mark.parametrize("value_range", [(0, 1), (-1, 1), (0, 255)])
def test_a_model_that_returns_the_past_is_the_copy_concealer(frames, colour, value_range, device):
    frames, lost = [frame.to(device) for frame in frames], LOST.to(device)
    model = Spy(lambda image, mask: image[:, 3:6])
    concealer = ModelConcealer(model, colour=colour, value_range=value_range, past=2, multiple=(60, 108))
    damaged = erase(frames[0], lost, frames[1:])
    assert worst(concealer(damaged), paste(damaged.frame, frames[1].expand(3), lost)) == 0
    assert model.calls[0][0].shape == (2, 9, 120, 216)


def test_the_model_sees_holes_and_cannot_change_received_pixels(frames):
    model = Spy(lambda image, mask: torch.full_like(image, 9))
    damaged = erase(frames[0], LOST)
    concealed = ModelConcealer(model, colour="bgr", value_range=(-1, 1), hole=-0.5, mask="received")(damaged)
    image, mask = model.calls[0]
    holes = HOLES[[0, 2], None]
    assert mask.equal((~holes).float())
    torch.testing.assert_close(image, torch.where(holes, -0.5, 2 * to_rgb(frames[0]).flip(1) - 1))
    assert worst(erase(concealed, LOST).frame, damaged.frame) == 0
    assert (concealed.y[HOLES] == 235).all()


def test_a_luma_model_gets_its_mask_stacked_and_leaves_chroma_to_bilinear(frames):
    model, damaged = Spy(lambda image: {"loss": 0, "picture": image[:, 1:] / 5}), erase(frames[0], LOST)
    concealed = ModelConcealer(model, colour="luma", call="stacked", output="picture", batch=1)(damaged)
    assert [call[0].shape for call in model.calls] == [(1, 2, 80, 112)] * 2
    assert (concealed.y[HOLES] == 51).all()
    assert concealed.u.equal(stage("concealer", "bilinear")(damaged).u)


def test_nothing_lost_calls_nothing(frames):
    model = Spy(lambda image, mask: image)
    assert worst(ModelConcealer(model)(erase(frames[0], LOST[1:2])), frames[0]) == 0
    assert model.calls == []


class Lama(nn.Module):
    def __init__(self):
        super().__init__()
        self.down, self.up = nn.Conv2d(4, 4, 8, 8), nn.ConvTranspose2d(4, 3, 8, 8)

    def forward(self, image, mask):
        assert image.min() >= 0 and image.max() <= 1 and not (image * mask).any()
        return self.up(self.down(torch.cat([image, mask], 1))).sigmoid()


class Sttn(nn.Module):
    """Each frame takes its holes from the frame before."""

    def forward(self, masked, masks):
        assert masked.shape[2:] == (3, 240, 432) and masks.shape == (*masked.shape[:2], 1, 240, 432)
        assert -1 <= masked.min() < 0 and not (masked * masks).any()
        assert masks[:, -1].any() and not masks[:, :-1].any()
        return (masked + masks * masked.roll(1, 1)).flatten(0, 1)


class E2fgvi(nn.Module):
    def forward(self, masked, n_local):
        assert masked.shape[1] == n_local and masked.shape[3] % 60 == masked.shape[4] % 108 == 0
        assert -1 <= masked.min() < 0
        return torch.where(masked == 0, masked.roll(1, 1), masked).flatten(0, 1), (None, None)


@pytest.mark.parametrize(("preset", "name", "tolerance"), [("sttn", "Sttn", 20), ("e2fgvi", "E2fgvi", 0)])
@pytest.mark.parametrize("past", [1, 3])
def test_the_video_presets_end_with_the_current_frame(frames, preset, name, tolerance, past):
    concealer = stage("concealer", preset, f"concealer.model={__file__}:{name}")
    damaged = erase(frames[0], LOST, frames[1 : 1 + past])
    assert worst(concealer(damaged), paste(damaged.frame, frames[1].expand(3), LOST)) <= tolerance
    assert worst(concealer(damaged), paste(damaged.frame, frames[2].expand(3), LOST)) > 30
    assert concealer.history == 4


def test_scaling_shows_nothing_of_the_lost_pixels_and_no_dark_rim():
    white = Frame.grey(1, 80, 112)
    model = Spy(lambda image, mask: image)
    ModelConcealer(model, size="50x30", hole=0.25, colour="luma")(erase(white, LOST))
    image, mask = model.calls[0]
    torch.testing.assert_close(image, torch.where(mask > 0, 0.25, 128 / 255))


@pytest.mark.parametrize(
    ("experiment", "preset", "name"),
    [("conceal", "lama", "Lama"), ("h264", "e2fgvi", "E2fgvi"), ("conceal", "e2fgvi", "E2fgvi")],
)
def test_a_model_joins_an_experiment_in_either_codec(tmp_path, experiment, preset, name):
    results = framemend.run(
        f"experiment={experiment} concealer={preset} concealer.model={__file__}:{name} only=[copy] "
        f"source.frames=4 source.size=112x80 trials=2 loss_rate=0.3 out={tmp_path}/run"
    )
    gap = results.value("psnr_y", preset) - results.value("psnr_y", "copy")
    assert gap < -3 if preset == "lama" else abs(gap) < 0.3


@pytest.mark.parametrize(
    ("answer", "settings", "message"),
    [
        (
            lambda image, mask: image[:, :1],
            {},
            "returned (2, 1, 80, 112), but must return a tensor of (2, 3, 80",
        ),
        (lambda image, mask: None, {}, "returned NoneType"),
        (lambda image, mask: image / mask, {}, "NaN or infinity"),
        (lambda image: image, {}, "failed on inputs of (2, 3, 80, 112), (2, 1, 80, 112): TypeError"),
        (lambda image, mask: {"inpainted": image}, {}, "output is 0. Choose one of: inpainted"),
        (None, {"value_range": 255}, "value_range is 255"),
        (None, {"value_range": [1, 0]}, "The end of value_range"),
        (None, {"multiple": 0}, "multiple is 0"),
        (None, {"size": "big"}, "size"),
        (None, {"color": "rgb"}, "Choose one of: colour"),
        (None, {"preset": "unheard"}, "plain, lama, sttn, e2fgvi"),
    ],
)
def test_faults_are_named(frames, answer, settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        ModelConcealer(Spy(answer), **settings)(erase(frames[0], LOST))


def test_a_shape_model_gets_the_past_and_gives_logits(device):
    generator = torch.Generator().manual_seed(0)
    alpha, before = (torch.rand(2, 1, 80, 112, generator=generator) < 0.5).to(device)
    model = Spy(lambda image, mask: 0.2 * image[:, 1:] - 0.1)
    damaged = erase_shape(alpha, LOST.to(device), past=ConcealedShape(before))
    concealed = ModelShapeConcealer(model, past=1, threshold=0)(damaged).alpha
    assert concealed.equal(torch.where(HOLES.to(device), before, alpha))
    assert model.calls[0][0][:, 0].equal(damaged.alpha[[0, 2]].float())
    assert ModelShapeConcealer(model, past=1)(damaged).alpha.equal(damaged.alpha)


class Previous(nn.Module):
    def forward(self, image, mask):
        return image[:, 1:]


def test_a_shape_model_joins_an_experiment(tmp_path):
    results = framemend.run(
        f"experiment=shape_temporal shape_concealer=model shape_concealer.model={__file__}:Previous only=[copy] "
        f"shape_concealer.past=1 source.frames=4 source.size=112x80 loss_rate=0.4 out={tmp_path}/run"
    )
    assert results.value("dn", "model") == results.value("dn", "copy") > 0


@pytest.mark.parametrize(
    ("layout", "order", "offsets"),
    [("bchw", [0, 1, 2, 2], [0, -2, 3, 3]), ("btchw", [1, 0, 2, 2], [-2, 0, 3, 3])],
)
def test_a_model_may_be_given_later_frames_and_their_distances(frames, layout, order, offsets):
    model = Spy(lambda image, mask, distances: image[:, :1] if layout == "bchw" else image)
    concealer = ModelConcealer(model, colour="luma", layout=layout, past=1, future=2, distances=True)
    plain = erase(frames[0], LOST, frames[1:2])
    concealer(
        dataclasses.replace(plain, past_distances=(2,), future=(frames[2].expand(3),), future_distances=(3,))
    )
    concealer(plain)
    (image, _, distances), (_, _, stand_ins) = model.calls
    received = ~HOLES[0]
    for picture, number in zip(image[0].view(4, 80, 112), order, strict=True):
        assert torch.equal((255 * picture).round()[received], frames[number].y[0].float()[received])
    assert distances.tolist() == [offsets] * 2 and sorted(stand_ins[0].tolist()) == [-1, -1, -1, 0]
