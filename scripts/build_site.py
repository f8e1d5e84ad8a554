"""Build the manual as a site, with a reference from the docstrings. Any warning of Sphinx's is an error.

python -m framemend.scripts.build_site . build/site

The pages are plain Markdown that links to the README and to source files. They are therefore copied first, and each of
those files becomes a page too.
"""

import argparse
import importlib
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from framemend.compat.names import RENAMED

PACKAGES = (
    "", "link", "io", "repair", "codec", "transport", "network", "protect", "playout", "conceal", "learned", "shape",
    "roi", "hw_model", "metrics", "ops", "experiments",
)  # fmt: skip
"""Those whose ``__all__`` is the public API."""

_LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")
_CHAPTER = re.compile(r"^- \*\*(.+?)\.?\*\*(.*(?:\n  .*)*)", re.MULTILINE)
"""An item of the README's list of the manual, which is also the site's navigation."""


def _reference(site: Path) -> Iterator[str]:
    """Write a page for each package. A name that several offer is described in the first."""
    described: set[int] = set()
    for package in PACKAGES:
        name = f"framemend.{package}".rstrip(".")
        module, lines = importlib.import_module(name), [name, "=" * len(name), f".. module:: {name}"]
        lines.append(module.__doc__ or "")
        for public in (own for own in module.__all__ if own not in RENAMED.get(package, ())):
            value = getattr(module, public)
            if id(value) not in described:
                kind = "class" if isinstance(value, type) else "function" if callable(value) else "data"
                lines.append(f".. auto{kind}:: {public}")
            described.add(id(value))
        title, underline, *rest = lines
        (site / f"{name}.rst").write_text("\n\n".join([f"{title}\n{underline}", *rest]) + "\n", "utf-8")
        yield name


def _relinked(page: Path, root: Path, site: Path) -> str:
    """A page's text with links into the site, to which the source files that it names are added."""

    def place(link: re.Match[str]) -> str:
        target = (page.parent / link[0]).resolve().relative_to(root)
        if target.suffix == ".py":
            name = "-".join(target.with_suffix(".md").parts)
            code = (root / target).read_text("utf-8")
            text = (
                f"---\norphan: true\nnosearch: true\n---\n# `{target.as_posix()}`\n\n````python\n{code}````\n"
            )
            (site / name).write_text(text, "utf-8")
            return name
        return "index.md" if target == Path("README.md") else target.relative_to("docs").as_posix()

    return _LINK.sub(place, page.read_text("utf-8"))


def _contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", f":caption: {caption}", ":hidden:", *pages, "```", ""])


def main() -> None:
    from sphinx.cmd.build import build_main

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the checkout")
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    root, out = arguments.root.resolve(), arguments.out
    with tempfile.TemporaryDirectory() as scratch:
        site = Path(scratch) / "site"
        shutil.copytree(root / "docs", site, ignore=shutil.ignore_patterns("*.md", "examples"))
        for page in (root / "docs").glob("*.md"):
            (site / page.name).write_text(_relinked(page, root, site), "utf-8")
        index = _relinked(root / "README.md", root, site)
        for caption, links in _CHAPTER.findall(index.partition("## Manual")[2]):
            index += _contents(caption, _LINK.findall(links))
        (site / "index.md").write_text(index + _contents("Python reference", list(_reference(site))), "utf-8")
        status = build_main(["-W", "--keep-going", "-q", "-d", f"{scratch}/cache", str(site), str(out)])
    if status:
        sys.exit(status)
    print(f"Open {out / 'index.html'}")


if __name__ == "__main__":
    main()
