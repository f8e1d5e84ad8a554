from importlib import resources

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from framemend import InputError
from framemend.bench.suites import suite_configs
from framemend.experiments.build import build
from framemend.experiments.cases import expand
from framemend.experiments.config import Request, composed, stage
from framemend.experiments.overrides import quote

CONF = resources.files("framemend.conf")
GROUPS = ("roi", "codec", "packetizer", "scan", "parity", "fec", "channel", "concealer", "shape_concealer")


def choices(group):
    return sorted(file.name.removesuffix(".yaml") for file in (CONF / group).iterdir())


def cases(*overrides):
    config = composed(overrides)
    request = Request.of(config, config.hydra)
    return expand(request.config, request.overrides)


@pytest.mark.parametrize(("group", "name"), [(group, name) for group in GROUPS for name in choices(group)])
def test_every_stage_builds_or_asks_for_its_file(group, name):
    case = cases(f"{group}={name}", "variants=null")[0]
    own = case.config[group] or {}
    if None in (own.get("path", ""), own.get("model", ""), (own.get("arguments") or {}).get("folder", "")):
        with pytest.raises(InputError, match="Give"):
            case.stage(group)
    else:
        assert callable(case.stage(group)) == (name not in ("none", "raster", "ffmpeg"))


def test_every_suite_builds():
    assert all(callable(build(config, name)) for name, config in suite_configs().items())


def test_lists_become_conditions_and_every_variant_meets_each():
    found = cases("loss_rate=[0.1,0.2]", "codec.quantiser=[4,8]", "only=[lossless,copy]")
    assert len(found) == 8
    last = found[-1]
    assert (last.variant, last.condition) == ("copy", "quantiser=8 loss_rate=0.2")
    assert (last.config["codec"]["quantiser"], last.config["channel"]["loss_rate"]) == (8, 0.2)
    assert found[-2].config["channel"] is None


def test_a_channel_without_a_loss_rate_is_one_condition():
    assert {case.condition for case in cases("channel=scripted")} == {"scripted"}


def test_a_chosen_concealer_joins_the_variants_with_its_settings():
    last = cases("concealer=mdi", "concealer.directions=4")[-1]
    assert (last.variant, last.config["concealer"]["directions"]) == ("mdi", 4)
    assert stage("concealer", "median_mv", "concealer.overlap=true").overlap


def test_a_setting_that_would_do_nothing_is_refused():
    with pytest.raises(InputError, match=r"conditions\.continuous\.channel"):
        cases("experiment=leaky_roi", "channel=bernoulli")


@settings(max_examples=200)
@given(st.text("ab ,=[](){}'\"\\~é$:/", min_size=1, max_size=12))
def test_any_path_survives_hydras_grammar(name):
    path = f"x{name.replace('}', '')}.mp4"
    parsed = OverridesParser.create().parse_overrides([quote(f"source.path={path}")])[0].value()
    assert OmegaConf.create({"path": parsed}).path == path


def test_a_sweep_takes_a_folder_of_clips_but_a_folder_of_images_is_one_clip(tmp_path):
    for name in ("clips/b,c.mp4", "clips/a.y4m", "clips/notes.txt", "sets/one/0.png", "sets/two/0.png"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()

    def swept(path):
        override = OverridesParser.create().parse_overrides([quote(f"source.path={tmp_path}/{path}", True)])[
            0
        ]
        values = override.sweep_iterator() if override.is_sweep_override() else [override.value()]
        return [getattr(value, "text", value).removeprefix(f"{tmp_path}/") for value in values]

    assert swept("clips") == ["clips/a.y4m", "clips/b,c.mp4"]
    assert swept("clips/*.mp4") == swept("clips/b,c.mp4") == ["clips/b,c.mp4"]
    assert swept("sets") == ["sets/one", "sets/two"]
    assert swept("sets/one") == ["sets/one"]


def weights_of(*overrides, key="concealer"):
    return {
        case.variant: (case.config[key] or {}).get("weights") for case in cases("loss_rate=0.1", *overrides)
    }


@pytest.mark.parametrize(
    ("files", "only", "expected"),
    [
        (
            "[x/a.pt, my runs/\u03b2.pt]",
            "copy",
            {"copy": None, "a.pt": "x/a.pt", "\u03b2.pt": "my runs/\u03b2.pt"},
        ),
        ("[/r/x/w.pt,/r/y/w.pt]", "model", {"x/w.pt": "/r/x/w.pt", "y/w.pt": "/r/y/w.pt"}),
        ("[a.pt,b.pt]", "b.pt", {"b.pt": "b.pt"}),
        ("[copy,null]", "model", {"model copy": "copy", "model none": None}),
    ],
)
def test_a_list_of_weights_makes_a_variant_of_each(files, only, expected):
    assert weights_of("concealer=model", f"concealer.weights={files}", f"only=[{only}]") == expected


def test_weights_that_are_numbers_stay_one_setting():
    mine = "+variants.mine.concealer={_target_:x.Y,weights:[0.25,0.75]}"
    assert weights_of(mine, "only=[mine]") == {"mine": [0.25, 0.75]}


def test_lists_of_models_and_weights_pair_by_place():
    settings = ["concealer=model", "concealer.model=[n.py:A,n.py:B]", "loss_rate=0.1", "only=[model]"]
    found = cases(*settings, "concealer.weights=[a.pt,b.pt]")
    assert [(case.variant, case.config["concealer"]["model"]) for case in found] == [
        ("a.pt", "n.py:A"),
        ("b.pt", "n.py:B"),
    ]
    with pytest.raises(InputError, match=r"weights lists 1 and concealer\.model lists 2"):
        cases(*settings, "concealer.weights=[a.pt]")


def test_a_list_under_a_shared_stage_splits_every_variant_that_loses_packets():
    settings = ["+restorer={_target_:x.Y,weights:[a,b]}", "only=[lossless,copy]", "rate.match=copy"]
    assert weights_of(*settings, key="restorer") == {"lossless": "a", "copy a": "a", "copy b": "b"}
    assert cases(*settings)[-1].rate_peer.variant == "copy a"
