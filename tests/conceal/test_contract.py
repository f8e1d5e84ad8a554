"""What holds for every concealer in conf/."""

from importlib import resources

import pytest
import torch

from framemend import Motion, erase
from framemend.bench.calls import count, receiving
from framemend.codec import BlockCodec
from framemend.experiments.config import composed, stage
from framemend.metrics import psnr
from framemend.ops import reference_path
from framemend.ops.blocks import enlarge, paste
from framemend.transport import RowPacketizer

NAMES = sorted(
    f.name.removesuffix(".yaml") for f in (resources.files("framemend.conf") / "concealer").iterdir()
)
NAMES.remove("ffmpeg")  # That is the absence of a concealer.
NAMES.remove("propainter")  # It needs a folder of code, and has its own test.


class Smear(torch.nn.Module):
    """Stands in for a user's model. It spreads all that it is shown over the picture."""

    def forward(self, pictures, *others):
        pictures = pictures.flatten(0, -4)[:, -3:]
        return 0.45 + (pictures + pictures.flip(-1).flip(-2)) / 8


@pytest.fixture(scope="module", params=NAMES)
def concealer(request):
    with torch.no_grad():
        plugged = "model" in composed([f"concealer={request.param}"]).concealer
        yield stage("concealer", request.param, *[f"concealer.model='{__file__}:Smear'"] * plugged).eval()


def damage(scene, kind, device="cpu", scramble=False):
    generator = torch.Generator().manual_seed(1)
    frames = [frame.to(device).expand(3) for frame in scene[1][2::-1]]
    lost = (torch.rand(3, 5, 7, generator=generator) < torch.tensor([0.1, 0.5, 2]).view(3, 1, 1)).to(device)
    vectors = torch.randint(-30, 30, (3, 10, 14, 2), generator=generator, dtype=torch.int16).to(device)
    frame, motion = frames[0], Motion(vectors, torch.ones_like(enlarge(lost, 2)))
    if scramble:
        frame = paste(frame, frame.map(lambda plane: ~plane), lost)
        motion = Motion(vectors + 7 * enlarge(lost, 2).unsqueeze(3).short(), motion.inter ^ enlarge(lost, 2))
    return erase(frame, lost, [] if kind == "first" else frames[1:], motion if kind == "inter" else None)


def same(a, b):
    return all(map(torch.equal, a.planes, b.planes))


@pytest.mark.parametrize("kind", ["first", "intra", "inter"])
def test_lost_data_is_never_seen_and_received_pixels_stay(concealer, scene, kind, device):
    damaged, concealer = damage(scene, kind, device), concealer.to(device)
    concealed = concealer(damaged)
    assert same(concealed, concealer(damage(scene, kind, device, scramble=True)))
    assert same(erase(concealed, damaged.lost).frame, damaged.frame)
    assert same(damaged.frame, damage(scene, kind, device).frame)
    assert concealed.y[enlarge(damaged.lost, 16)].float().mean() > 40
    concealer.cpu()


def test_a_trial_does_not_depend_on_its_batch(concealer, scene):
    damaged = damage(scene, "inter")
    motion = Motion(damaged.motion.vectors[1:2], damaged.motion.inter[1:2])
    alone = erase(damaged.frame.select(1), damaged.lost[1:2], [f.select(1) for f in damaged.past], motion)
    assert same(concealer(alone), concealer(damaged).select(1))


@pytest.mark.parametrize("kind", ["first", "inter"])
def test_the_kernels_equal_plain_torch(concealer, scene, kind):
    fast = concealer(damage(scene, kind))
    with reference_path():
        assert same(fast, concealer(damage(scene, kind)))


@pytest.mark.parametrize("length", [1, 3])
def test_every_frame_comes_out_whatever_is_lost(concealer, scene, length):
    info, codec = scene[0], BlockCodec(RowPacketizer())
    sent = list(codec.send(((frame, None) for frame in scene[1][:length]), info))
    # The trials lose the first frame, the last frame, everything and nothing.
    lost = [
        torch.tensor([n == 0, n == length - 1, True, False]).unsqueeze(1).expand(4, 5) for n in range(length)
    ]
    decoded = list(codec.receive(zip(sent, lost, strict=True), info, concealer))
    assert [d.frame.y.shape for d in decoded] == [(4, 80, 112)] * length
    assert psnr(decoded[-1].frame.y, scene[1][length - 1].y).argmax() == 3


@pytest.mark.parametrize("name", ["copy", "bilinear", "boundary_match", "mdi_median", "overlapped"])
def test_calls_and_waits_do_not_grow_with_trials_or_losses(name):
    concealer, cpu = stage("concealer", name), torch.device("cpu")
    assert count(concealer, 2, 0.1, cpu) == count(concealer, 9, 0.5, cpu)


@pytest.mark.parametrize("name", ["bilinear", "mdi", "multi_hypothesis", "learned", "extrapolation"])
def test_a_gpu_is_asked_for_no_float64_and_few_launches(name):
    counts = receiving(stage("concealer", name), 16, 0.4)
    assert counts.float64 == 0 and counts.launches <= 1500


def test_erasing_in_place_erases_the_same(scene):
    damaged, whole = damage(scene, "inter"), scene[1][2].expand(3).map(torch.Tensor.contiguous)
    assert same(erase(whole, damaged.lost, in_place=True).frame, damaged.frame) and same(whole, damaged.frame)
    assert same(erase(scene[1][2], damaged.lost, in_place=True).frame, damaged.frame)
