"""All that an earlier release offered is still there. Its stored files have tests beside their readers."""

import inspect
import json
import tomllib
from pathlib import Path

import pytest
from hydra.utils import get_object
from omegaconf import OmegaConf

from framemend.experiments.config import composed

ROOT = Path(__file__).parents[1]
RELEASE = json.loads((ROOT / "tests" / "stored" / "release-0.1.0.json").read_text())
CHOICES = [(name, choice) for name, choices in RELEASE["keys"].items() for choice in choices]


def test_every_public_name_takes_its_arguments_in_the_same_order():
    changed = {}
    for name, before in RELEASE["names"].items():
        thing = get_object(name)
        if before:
            now = list(inspect.signature(thing).parameters.values())
            needed = [
                p.name
                for p in now
                if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
            ]
            if [p.name for p in now[: len(before)]] != before or not set(needed) <= set(before):
                changed[name] = [p.name for p in now]
    assert changed == {}


@pytest.mark.parametrize("target", RELEASE["targets"])
def test_every_target_of_a_copied_config_resolves(target):
    assert callable(get_object(target))


@pytest.mark.parametrize(("name", "choice"), CHOICES)
def test_every_group_option_has_its_keys(name, choice):
    config = OmegaConf.to_container(composed([choice] if choice else [], name))
    missing = []
    for key in RELEASE["keys"][name][choice]:
        node = config
        for part in key.split("."):
            node = node.get(part, KeyError) if isinstance(node, dict) else KeyError
        missing += [key] * (node is KeyError)
    assert missing == []


def test_the_commands_suites_and_launchers_are_there():
    assert (
        RELEASE["commands"].keys()
        <= tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"].keys()
    )
    for folder, key in ("suite", "suites"), ("hydra/launcher", "launchers"):
        assert set(RELEASE[key]) <= {file.stem for file in (ROOT / "conf" / folder).glob("*.yaml")}


def test_a_moved_module_is_the_same_under_its_old_path():
    import framemend.experiments.report.page as old
    from framemend.report import page

    assert old is page
