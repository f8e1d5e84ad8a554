"""Imports point one way, and what is public exists."""

import ast
import importlib
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["errors", "types"],
    ["compat"],
    ["contracts"],
    ["ops", "rtp"],
    ["io"],
    ["codec", "transport", "roi", "metrics", "hw_model"],
    ["network"],
    ["conceal", "shape", "protect"],
    ["link"],
    ["learned", "repair"],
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


def test_imports_point_down():
    wrong = []
    for path, (_, own, *_) in sources():
        for top, *inner in imports(path) if own != "__init__" else ():
            upwards = top == "framemend" and inner[0] != own and HEIGHT.get(inner[0], 99) >= HEIGHT[own]
            if upwards or HEIGHT[own] < HEIGHT[LOWEST_USER.get(top, "types")]:
                wrong.append(f"{path.name} in {own} imports {top}.{'.'.join(inner)}")
    assert wrong == []


def test_the_wheel_lists_every_package():
    assert {".".join(name[:-1]) for _, name in sources()} | {"framemend.conf"} == set(PACKAGES)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_exists(package):
    module = importlib.import_module(package)
    assert module.__doc__
    assert all(getattr(module, name) is not None for name in getattr(module, "__all__", ()))
