"""Small networks with the signatures and checkpoint layouts of published models, and the check on known holes."""

import collections
import sys
import types
import warnings

import pytest
import torch
from omegaconf import OmegaConf
from torch import nn
from torch.nn import functional

import framemend
from framemend import InputError, erase
from framemend.experiments.config import stage
from framemend.learned import ModelConcealer, ModelRestorer
from framemend.ops import from_rgb, to_rgb
from framemend.ops.blocks import enlarge
from framemend.types import DecodedFrame, Window

LOST = torch.zeros(1, 5, 7, dtype=torch.bool)
LOST[0, 2, 3] = True


@pytest.fixture(scope="module")
def frames():
    """Pale enough for every colour to survive RGB."""
    return [
        from_rgb(0.3 + 0.4 * to_rgb(i.frame)) for i in framemend.open_clip(frames=5, step=5, size="112x80")
    ]


def diffuse(picture, known):
    """A fair inpainting: the mean of the known pixels nearby."""
    total, count = (functional.avg_pool2d(x, 19, 1, 9) for x in (picture * known, known))
    return total / count.clamp(min=1e-3)


def error(frame, truth):
    return (frame.y.float() - truth.y)[enlarge(LOST, 16)].abs().mean()


class LamaGenerator(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(1))

    def forward(self, input):
        return self.gain * diffuse(input[:, :3], 1 - input[:, 3:])


class LamaModule(nn.Module):
    def __init__(self):
        super().__init__()
        self.generator = LamaGenerator()

    def forward(self, batch):
        stacked = torch.cat([batch["image"] * (1 - batch["mask"]), batch["mask"]], 1)
        return {**batch, "predicted_image": self.generator(stacked)}


class Paired(LamaModule):
    def forward(self, image, mask):
        return super().forward({"image": image, "mask": mask})["predicted_image"]


class Trap:
    def __reduce__(self):
        return print, ("the checkpoint ran code",)


@pytest.fixture
def lightning(tmp_path, monkeypatch):
    """A checkpoint with the callbacks and settings that Lightning pickles, whose package is not installed."""
    package = types.ModuleType("pytorch_lightning")
    package.ModelCheckpoint = type("ModelCheckpoint", (), {"__module__": package.__name__})
    package.AttributeDict = type("AttributeDict", (dict,), {"__module__": package.__name__})
    state = {"generator.gain": torch.ones(1), "discriminator.model0.weight": torch.zeros(3)}
    extras = {
        "callbacks": {package.ModelCheckpoint: {"best_model_score": torch.tensor(0.5)}},
        "hyper_parameters": package.AttributeDict(config=OmegaConf.create({"generator": {"ngf": [64]}})),
        "optimizer_states": [collections.defaultdict(dict, a=1), Trap()],
    }
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, package.__name__, package)
        torch.save({"epoch": 3, "state_dict": state, **extras}, tmp_path / "best.ckpt")
    return tmp_path / "best.ckpt"


@pytest.mark.parametrize("form", ["generator", "module", "traced"])
def test_lama_runs_in_each_published_form_from_a_lightning_checkpoint(frames, lightning, form, capsys):
    model = {"generator": LamaGenerator, "module": LamaModule, "traced": Paired}[form]()
    if form == "traced":
        with warnings.catch_warnings(action="ignore"):
            model = torch.jit.trace(model, (torch.rand(1, 3, 32, 32), torch.rand(1, 1, 32, 32)))
    concealer = ModelConcealer(model, lightning, preset="lama")
    assert error(concealer(erase(frames[0], LOST)), frames[0]) < 20
    assert capsys.readouterr().out == ""


class MiGan(nn.Module):
    def __init__(self, resolution=256):
        super().__init__()
        self.resolution = resolution

    def forward(self, x):
        if self.resolution:
            assert x.shape[1:] == (4, self.resolution, self.resolution)
        return diffuse(x[:, 1:], x[:, :1] + 0.5).clamp(-1, 1)


def test_migan_gets_its_centred_mask_first_at_its_own_resolution(frames):
    concealer = stage(
        "concealer", "migan", f"concealer.model={__file__}:MiGan", "+concealer.arguments.resolution=64"
    )
    assert error(concealer(erase(frames[0], LOST)), frames[0]) < 20


class Fair(nn.Module):
    def forward(self, image, mask):
        return diffuse(image, 1 - mask).clamp(0, 1)


@pytest.mark.parametrize(
    ("model", "settings", "advice"),
    [
        (Fair(), {}, None),
        (Fair(), {"mask": "received"}, "dB with mask=missing."),
        (Fair(), {"value_range": (0, 255)}, "dB with value_range=[0,1]."),
        (MiGan(0), {"call": "stacked"}, "dB with mask=received call=mask_first."),
        (nn.Identity(), {"call": "image"}, "check its weights"),
    ],
)
def test_the_check_on_known_holes_names_the_setting_that_is_wrong(model, settings, advice):
    state, concealer = torch.get_rng_state(), ModelConcealer(model, **settings)
    assert [advice in line for line in concealer.warnings()] == [True] * bool(advice)
    assert torch.equal(state, torch.get_rng_state())


def test_a_run_on_random_weights_says_so(tmp_path):
    results = framemend.run(
        f"concealer=lama concealer.model={__file__}:LamaGenerator only=[copy] source.frames=2 source.size=64x48 "
        f"trials=1 loss_rate=0.3 out={tmp_path}/run"
    )
    assert any("random weights" in note for note in results.notes)


class Recorder(nn.Module):
    """Answers with the frames in reverse order."""

    def forward(self, masked, other=None):
        self.inputs = masked, other
        return masked.flip(1).flatten(0, 1)


@pytest.mark.parametrize(("size", "shape"), [([], (240, 432)), (["concealer.size=null"], (80, 112))])
def test_a_preset_s_scaling_can_be_switched_off(frames, size, shape):
    concealer = stage("concealer", "sttn", f"concealer.model={__file__}:Recorder", *size)
    concealer(erase(frames[0], LOST))
    assert concealer.adapter.model.inputs[0].shape[3:] == shape


def window(frames, present):
    """Only the present frame lost a block, and the next one is tainted there."""
    decoded = tuple(DecodedFrame(frame, LOST & (n == present)) for n, frame in enumerate(frames))
    return Window(
        decoded, tuple(enlarge(LOST, 16) & (0 <= n - present < 2) for n in range(len(frames))), present
    )


def test_a_video_model_restores_from_neighbours_and_then_references(frames):
    restorer = ModelRestorer(Recorder(), preset="e2fgvi", neighbours=1, reference_step=3)
    restored = restorer(window(frames, 3))
    masked, local = restorer.concealer.adapter.model.inputs
    expected = torch.stack([2 * to_rgb(frames[n])[0] - 1 for n in (2, 3, 4, 0)])
    expected[1:3, :, 32:48, 48:64] = 0
    assert local == 3 and masked.shape[3:] == (120, 216)
    torch.testing.assert_close(masked[0, ..., :80, :112], expected)
    assert torch.equal(masked[..., 80:, :], masked[..., 40:80, :].flip(3))
    # In reverse order, the present frame's place has the next frame, whose hole is mid-grey.
    assert (restored.y[enlarge(LOST, 16)] == 126).all()
    assert torch.equal(erase(restored, LOST).frame.u, erase(frames[3], LOST).frame.u)


def test_a_restorer_s_look_ahead_counts_as_delay(tmp_path):
    common = (
        "experiment=h264 only=[copy] source.frames=4 source.size=64x48 source.fps=25 trials=1 loss_rate=0.3"
    )
    model = f"restorer=fuseformer restorer.model={__file__}:Recorder restorer.size=null restorer.lookahead=2"
    plain, restored = (
        framemend.run(f"{common} {more} out={tmp_path}/{len(more)}") for more in ("restorer=none", model)
    )
    assert restored.value("psnr_y", "copy") != plain.value("psnr_y", "copy")
    assert restored.value("delay_ms", "copy") == pytest.approx(50 + 2 * 40)


PROPAINTER = {
    "modules/flow_comp_raft.py": """
class RAFT_bi(nn.Module):
    def __init__(self, model_path, device="cuda"):
        super().__init__()
        assert torch.load(model_path) == {} and device == "cpu"

    def forward(self, frames, iters=20):
        return (frames.new_zeros(len(frames), frames.shape[1] - 1, 2, *frames.shape[3:]),) * 2
""",
    "recurrent_flow_completion.py": """
class RecurrentFlowCompleteNet(nn.Module):
    def forward_bidirect_flow(self, flows, masks):
        return [flow + 1 for flow in flows], None

    def combine_flow(self, flows, completed, masks):
        return completed[0] * masks[:, :-1], completed[1] * masks[:, 1:]
""",
    "propainter.py": """
from painter_helpers.layers import Gain

class InpaintGenerator(Gain):
    def img_propagation(self, masked, flows, masks, interpolation):
        assert not (masked * masks).any() and flows[1].any()
        return masked.roll(1, 1).flatten(0, 1), 0 * masks

    def forward(self, frames, flows, masks, masks_left, local):
        assert flows[0].shape[1] == local - 1 and masks.shape == masks_left.shape and not masks_left[:, :local].any()
        return self.gain * frames.view(frames.shape)[:, :local]
""",
    "../painter_helpers/layers.py": """
class Gain(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(1))
""",
}


def test_propainter_runs_its_stages_from_the_authors_folder(frames, tmp_path):
    for name, code in PROPAINTER.items():
        (file := (tmp_path / "model" / name).resolve()).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"import torch\nfrom torch import nn\n{code}")
    (tmp_path / "weights").mkdir()
    for name, state in {
        "raft-things": {},
        "recurrent_flow_completion": {},
        "ProPainter": {"gain": torch.ones(1)},
    }.items():
        torch.save(state, tmp_path / "weights" / f"{name}.pth")
    concealer = stage("concealer", "propainter", f"concealer.arguments.folder={tmp_path}")
    assert error(concealer(erase(frames[1], LOST, frames[:1])), frames[0]) == 0
    near = "restorer.neighbours=1", "restorer.reference_step=3"
    restorer = stage("restorer", "propainter", f"restorer.arguments.folder={tmp_path}", *near)
    assert error(restorer(window(frames, 3)), frames[2]) == 0
    assert list(concealer.warnings()) == []
    with pytest.raises(InputError, match=r"arguments\.folder"):
        stage("concealer", "propainter")
