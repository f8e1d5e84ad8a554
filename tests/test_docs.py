"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from framemend.scripts import report, run
from framemend.scripts.draw_manual import CONCEALERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"framemend": run, "framemend-report": report}
RUN = ("README", "api", "codec", "experiments", "leaky-roi", "shuffle-parity", "compare-concealers")
RUN += (
    "simulate-call",
    "write-protection",
    "choose-protection",
    "face-priority",
    "hermite-shape",
    "motion-shape",
)
"""The examples of the other pages need real clips, or have tests beside their packages."""


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem in RUN], ids=lambda page: page.stem)
def test_examples(page, command, tmp_path, carphone):
    (tmp_path / "my_clip.mp4").symlink_to(carphone)
    sys.path.append(str(tmp_path))
    ran = 0
    for lead, language, code in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if saved := re.match(r"Save this as `(.*?)`", lead):
            (tmp_path / saved[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / saved[1]).write_text(code)
        elif language == "python":
            exec(code, {})
            ran += 1
        elif language == "sh":
            for name, *arguments in filter(
                None, (shlex.split(line, comments=True) for line in code.splitlines())
            ):
                if name in COMMANDS:
                    status, _, errors = command(COMMANDS[name], *arguments)
                    assert status == 0, errors
                    ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_link_to_the_code_names_what_that_file_defines(page):
    for name, target in re.findall(r"\[`(?:\w+\.)?(\w+)`\]\(([^)]*\.py)\)", page.read_text()):
        assert re.search(rf"^ *(class|def) {name}\b", (page.parent / target).read_text(), re.MULTILINE), name


def test_the_gallery_shows_every_concealer_that_needs_no_model_of_the_users():
    configs = {file.stem: file.read_text() for file in (ROOT / "conf" / "concealer").iterdir()}
    own = {name for name, text in configs.items() if not re.search(r"\bmodel\b|FrameType", text)}
    assert own <= set(CONCEALERS)
    assert all(f"`{name}`" in (ROOT / "docs" / "gallery.md").read_text() for name in CONCEALERS)
