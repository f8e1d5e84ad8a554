"""All that an earlier release offered is still there. Its stored files have tests beside their readers."""

import inspect
import json
import runpy
import sys
import tomllib
from pathlib import Path

import pytest
from hydra.utils import get_object
from omegaconf import OmegaConf

from framemend.experiments.config import composed

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"
# The list of each release holds what it added to the one before.
RELEASES = [json.loads(file.read_text()) for file in sorted(STORED.glob("release-*.json"))]
CHOICES = sorted(
    {(name, choice) for release in RELEASES for name, own in release["keys"].items() for choice in own}
)
LINKS = json.loads((STORED / "links-0.2.0.json").read_text())


def test_every_public_name_takes_its_arguments_in_the_same_order():
    changed = {}
    for name, before in (entry for release in RELEASES for entry in release["names"].items()):
        thing = get_object(name)
        package, _, last = name.rpartition(".")
        if package in sys.modules:
            assert last in sys.modules[package].__all__, name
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


@pytest.mark.parametrize("target", [target for release in RELEASES for target in release["targets"]])
def test_every_target_of_a_copied_config_resolves(target):
    assert callable(get_object(target))


@pytest.mark.parametrize(("name", "choice"), CHOICES)
def test_every_group_option_has_its_keys(name, choice):
    config = OmegaConf.to_container(composed([choice] if choice else [], name))
    missing = []
    for key in (key for release in RELEASES for key in release["keys"][name].get(choice, ())):
        node = config
        for part in key.split("."):
            node = node.get(part, KeyError) if isinstance(node, dict) else KeyError
        missing += [key] * (node is KeyError)
    assert missing == []


@pytest.mark.parametrize("release", RELEASES, ids=range(len(RELEASES)))
def test_the_commands_suites_and_launchers_are_there(release):
    assert (
        release["commands"].keys()
        <= tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"].keys()
    )
    for folder, key in ("suite", "suites"), ("hydra/launcher", "launchers"):
        assert set(release[key]) <= {file.stem for file in (ROOT / "conf" / folder).glob("*.yaml")}


def test_a_moved_module_is_the_same_under_its_old_path():
    import framemend.experiments.report.page as old
    from framemend.report import page

    assert old is page


@pytest.mark.parametrize("name", LINKS)
def test_a_link_of_the_last_release_gives_its_very_figures(name):
    """Its receiver knew of each loss at once."""
    assert runpy.run_path(str(STORED / "links.py"))["figures"](name, loss_timeout_ms=0) == LINKS[name]


@pytest.mark.parametrize(
    ("former", "today"),
    [
        ("link.footage.Footage", "link.CachedClip"),
        ("link.receiver.Shown", "link.DisplayedFrame"),
        ("link.network.Transmission", "link.Transmission"),
        ("experiments.spool.Spool", "io.disk_cache.DiskCache"),
        ("protect.reports.Retransmit", "protect.Retransmit"),
        ("transport.channels.GilbertChannel", "network.GilbertChannel"),
        ("transport.reed_solomon.ReedSolomon", "protect.ReedSolomon"),
        ("transport.draws.uniform", "network.draws.uniform"),
        ("types.Knowledge", "protect.SenderState"),
        ("types.Decisions", "protect.EncoderControl"),
        ("types.Codec", "codec.Codec"),
        ("types.Concealer", "Concealer"),
    ],
)
def test_a_name_that_moved_is_still_where_it_was_defined(former, today):
    assert get_object(f"framemend.{former}") is get_object(f"framemend.{today}")
