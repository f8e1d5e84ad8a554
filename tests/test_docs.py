"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from framemend.compat.names import RENAMED
from framemend.scripts import report, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"framemend": run, "framemend-report": report}
RUN = ("README", "api", "codec", "experiments", "leaky-roi", "shuffle-parity", "compare-concealers")
RUN += ("calls", "extending", "choose-protection", "face-priority", "shape")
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


def test_the_api_page_names_all_that_is_public():
    page = (ROOT / "docs" / "api.md").read_text()
    for package, names in re.findall(r"^\| `(framemend[.\w]*)` \| (.*) \|$", page, re.MULTILINE):
        public = __import__(package, fromlist=["__all__"]).__all__
        former = RENAMED.get(package.removeprefix("framemend."), ())
        assert sorted([*re.findall(r"`(\w+)`", names), *former]) == sorted(public), package
