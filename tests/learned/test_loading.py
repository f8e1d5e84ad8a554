import re
import sys
import warnings
from fractions import Fraction

import pytest
import torch
from safetensors.torch import save_file, save_model

from framemend import Frame, InputError, erase
from framemend.experiments.config import stage
from framemend.learned import ModelConcealer, load_model
from framemend.learned.adapters.programs import script_on

SOURCE = """
import torch
from torch import nn

class Net(nn.Module):
    def __init__(self, width=4, tied=False):
        super().__init__()
        self.first, self.norm = nn.Conv2d(4, width, 3, padding=1), nn.BatchNorm2d(width)
        self.middle = self.first if tied else nn.Identity()
        self.last = nn.Conv2d(width, 3, 1)

    def forward(self, image, mask):
        return self.last(self.middle(self.norm(self.first(torch.cat([image, mask], 1))))).sigmoid()
"""


@pytest.fixture
def net(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "users_net.py").write_text(SOURCE)
    torch.manual_seed(0)
    yield load_model("users_net.Net")
    del sys.modules["users_net"]


def conceal(*arguments, **settings):
    lost = torch.eye(3, dtype=torch.bool)[:, None].expand(3, 2, 3)
    return ModelConcealer(*arguments, **settings).eval()(erase(Frame.grey(1, 32, 48), lost)).y


@pytest.mark.parametrize("name", ["users_net.Net", "users_net:Net", "users_net.py:Net"])
@pytest.mark.parametrize("kind", ["plain", "safetensors", "legacy", "nested"])
def test_weights_are_found_in_any_usual_file(net, name, kind):
    state = net.state_dict()
    if kind == "safetensors":
        save_file(state, "weights")
    elif kind == "nested":
        other = {key: torch.zeros(1) for key in state}
        torch.save(
            {"epoch": 3, "netD": other, "netG": {f"module.{k}": v for k, v in state.items()}}, "weights"
        )
    else:
        torch.save(state, "weights", _use_new_zipfile_serialization=kind == "plain")
    assert conceal(name, "weights").equal(conceal(net))
    assert not conceal(name).equal(conceal(net))


def test_tied_weights_need_one_name(net):
    tied = load_model("users_net.Net", arguments={"tied": True})
    save_model(tied, "tied.safetensors")
    assert conceal("users_net.Net", "tied.safetensors", {"tied": True}).equal(conceal(tied))


@pytest.mark.parametrize("kind", ["script", "trace", "fixed export", "dynamic export"])
def test_programs_load_without_their_source(net, tmp_path, kind):
    example = torch.rand(2, 3, 32, 48), torch.rand(2, 1, 32, 48)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if "export" in kind:
            dynamic = [{0: torch.export.Dim.DYNAMIC}] * 2 if "dynamic" in kind else None
            torch.export.save(torch.export.export(net, example, dynamic_shapes=dynamic), "net.pt2")
            (tmp_path / "net.pt2").rename("net.pt")
        else:
            (torch.jit.script(net) if kind == "script" else torch.jit.trace(net, example)).save("net.pt")
    (tmp_path / "users_net.py").unlink()
    assert (conceal("net.pt").int() - conceal(net)).abs().max() <= 1
    with pytest.raises(InputError, match="goes under model"):
        load_model(net, "net.pt")


@pytest.mark.parametrize(
    ("model", "weights", "arguments", "message"),
    [
        (None, None, None, "model is None. Give module.Class"),
        ("users_net.Nett", None, None, "Cannot import Nett from users_net: AttributeError"),
        ("nowhere.Net", None, None, "No module named 'nowhere'"),
        ("absent.py:Net", None, None, "does not exist"),
        ("absent.pt", None, None, "does not exist"),
        ("users_net.py", None, None, "model=file.py:Class"),
        ("fractions.Fraction", None, None, "must give a torch.nn.Module"),
        ("users_net.Net", None, {"depth": 2}, "Cannot build Net: TypeError"),
        ("good.pt", None, None, "is no exported or TorchScript model"),
        ("good.pt", None, {"width": 2}, "Leave them out"),
        ("users_net.Net", "good.pt", {"width": 8}, "first.weight is (4, 4, 3, 3), not (8, 4, 3, 3)"),
        (
            "users_net.Net",
            "renamed.pt",
            None,
            "2 missing (last.weight, ...); 2 unexpected (head.weight, ...)",
        ),
        ("users_net.Net", "objects.pt", None, "could run code"),
        ("users_net.Net", "cut.pt", None, "is damaged"),
        ("users_net.Net", "cut.safetensors", None, "is damaged"),
        ("users_net.Net", "users_net.py", None, "is damaged"),
        ("users_net.Net", ".", None, "Cannot read"),
    ],
)
def test_faults_are_named(net, tmp_path, model, weights, arguments, message):
    state = net.state_dict()
    torch.save(state, "good.pt")
    save_file(state, "good.safetensors")
    torch.save({key.replace("last", "head"): value for key, value in state.items()}, "renamed.pt")
    torch.save({**state, "rate": Fraction(1, 3)}, "objects.pt")
    for suffix in "pt", "safetensors":
        (tmp_path / f"cut.{suffix}").write_bytes((tmp_path / f"good.{suffix}").read_bytes()[:-200])
    with pytest.raises(InputError, match=re.escape(message)):
        load_model(model, weights, arguments)


class Placed(torch.nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer, self.constant = layer, torch.ones(3, 1, 1)

    def forward(self, image):
        return self.layer(image) * self.constant + torch.ones(image.shape[3], device=image.device)


def save_program(model, kind, path):
    example = (torch.rand(2, 3, 8, 8),)
    with warnings.catch_warnings(action="ignore"):
        if kind == "trace":
            torch.jit.trace(model, example, check_trace=False).save(path)
        else:
            torch.export.save(torch.export.export(model, example), path)
    return path


@pytest.mark.parametrize("kind", ["trace", "export"])
def test_a_program_saved_in_training_mode_is_refused(tmp_path, kind):
    path = tmp_path / "net.pt2"
    for layer in torch.nn.Dropout(0.2), torch.nn.BatchNorm2d(3):
        with pytest.raises(InputError, match=r"training mode.*model\.eval\(\)"):
            load_model(save_program(Placed(layer), kind, path))
    harmless = torch.nn.Sequential(torch.nn.Dropout(0), torch.nn.BatchNorm2d(3, track_running_stats=False))
    assert load_model(save_program(Placed(harmless), kind, path))(torch.rand(2, 3, 8, 8)).shape == (
        2,
        3,
        8,
        8,
    )


@pytest.mark.parametrize("kind", ["trace", "export"])
def test_a_program_follows_its_input_to_another_device(tmp_path, kind):
    model = load_model(save_program(Placed(torch.nn.Identity()), kind, tmp_path / "net.pt2"))
    model(torch.rand(2, 3, 8, 8))
    assert script_on(model, torch.device("meta"))(torch.rand(2, 3, 8, 8, device="meta")).is_meta


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("open('absent.yaml')", r"FileNotFoundError.*absent\.yaml.* arose in .*сеть\.py, line 1"),
        ("import absent_package", r"No module named 'absent_package'.* line 1"),
        ("x = 1\ndef (", r"SyntaxError.* line 2"),
        ("def Net():\n    return open('absent.yaml')", r"Cannot build Net: FileNotFoundError.* line 2"),
    ],
)
def test_an_error_in_the_user_s_file_is_shown_with_its_line(tmp_path, code, cause):
    (tmp_path / "сеть.py").write_text(code)
    with pytest.raises(InputError, match=cause):
        stage("concealer", "model", f"concealer.model={tmp_path}/сеть.py:Net")
