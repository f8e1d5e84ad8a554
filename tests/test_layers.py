"""Imports point one way, and what is public exists."""

import ast
import graphlib
import importlib
import tomllib
from pathlib import Path

import pytest

from framemend.compat.names import MOVED

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["compat", "compat.names"],
    ["defaults", "errors", "types"],
    ["contracts"],
    ["compat.stages", "compat.whole_clip_fec"],
    ["ops", "rtp"],
    ["io"],
    ["codec", "transport", "roi", "metrics", "hw_model"],
    ["network"],
    ["conceal", "shape", "protect", "playout"],
    ["compat.protections"],
    ["link"],
    ["compat.hypotheses"],
    ["learned", "repair"],
    ["compat.network"],
    ["report"],
    ["experiments"],
    ["bench"],
    ["scripts"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
LOWEST_USER = {"hydra": "experiments", "omegaconf": "report", "rich": "report"}
PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]


def sources():
    for path in [*(ROOT / "modules").rglob("*.py"), *ROOT.glob("hw_model/*.py"), *ROOT.glob("scripts/*.py")]:
        yield (
            path,
            ["framemend", *(p for p in path.relative_to(ROOT).with_suffix("").parts if p != "modules")],
        )


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layer(name):
    """Of a dotted name below ``framemend``. A sub-package may have a layer of its own."""
    return ".".join(name[:2]) if ".".join(name[:2]) in HEIGHT else name[0]


def test_imports_point_down():
    wrong = []
    for path, (_, *name) in sources():
        own = layer(name)
        for top, *inner in imports(path) if own != "__init__" else ():
            upwards = (
                top == "framemend" and layer(inner) != own and HEIGHT.get(layer(inner), 99) >= HEIGHT[own]
            )
            if upwards or HEIGHT[own] < HEIGHT[LOWEST_USER.get(top, "compat")]:
                wrong.append(f"{path.name} in {own} imports {top}.{'.'.join(inner)}")
    assert wrong == []


def test_no_modules_import_each_other_in_a_cycle():
    """Imports inside functions and under ``TYPE_CHECKING`` count too."""
    paths = {".".join(name).removesuffix(".__init__"): path for path, name in sources()}
    graph = {
        module: {".".join(name if ".".join(name) in paths else name[:-1]) for name in imports(path)}
        for module, path in paths.items()
    }
    assert "framemend.codec.block.sending" in graph["framemend.codec.block.codec"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("old", [old for old in MOVED if not old.endswith("_triton")])
def test_every_moved_module_is_found(old):
    assert importlib.import_module(f"framemend.{old}").__name__ == f"framemend.{MOVED[old]}"


def test_the_wheel_lists_every_package():
    assert {".".join(name[:-1]) for _, name in sources()} | {"framemend.conf"} == set(PACKAGES)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_exists(package):
    module = importlib.import_module(package)
    assert module.__doc__
    assert all(getattr(module, name) is not None for name in getattr(module, "__all__", ()))
