"""The page in headless Chromium, which is driven through a pipe."""

import base64
import io
import json
import os
import select
import shutil
import subprocess
import time

import numpy as np
import pytest
from PIL import Image

import framemend

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")

NAME = '</script><b>&"x'
SEEK = """async (act) => {
    const video = document.querySelector("video"), done = new Promise((end) => (video.onseeked = end));
    act();
    await done;
}"""
STALE_AT_SEEK = """{
    const pen = CanvasRenderingContext2D.prototype, draw = pen.drawImage;
    pen.drawImage = function (source, ...place) {
        const stale = source instanceof HTMLVideoElement && window.event?.type === "seeked";
        if (!stale) draw.call(this, source, ...place);
    };
    const video = document.querySelector("video"), ask = video.requestVideoFrameCallback.bind(video);
    const later = (tell) => setTimeout(() => (video.seeking ? later(tell) : tell()), 20);
    video.requestVideoFrameCallback = (tell) => ask(() => later(tell));
}"""


class Browser:
    def __init__(self, profile):
        (theirs_in, ours_out), (ours_in, theirs_out) = os.pipe(), os.pipe()
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe", "--no-first-run"]
        flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        # Chromium reads its commands from descriptor 3, and answers on 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        self.process = subprocess.Popen(
            [*shell, CHROMIUM, *flags, f"--user-data-dir={profile}"], stdin=theirs_in, stdout=theirs_out
        )
        os.close(theirs_in), os.close(theirs_out)
        self.commands, self.answers, self.pending, self.events, self.session = ours_out, ours_in, b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.pending:
            assert select.select([self.answers], [], [], 120)[0], "Chromium does not answer"
            self.pending += (data := os.read(self.answers, 2**20))
            assert data, "Chromium has ended"
        message, _, self.pending = self.pending.partition(b"\0")
        return json.loads(message)

    def call(self, method, **params):
        os.write(
            self.commands,
            json.dumps({"id": 1, "method": method, "params": params, **self.session}).encode() + b"\0",
        )
        while "id" not in (message := self.receive()):
            self.events.append(message)
        return message["result"]

    def value(self, expression):
        answer = self.call(
            "Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True, userGesture=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def open(self, path, width):
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False
        )
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not any(event["method"] == "Page.loadEventFired" for event in self.events):
            self.events.append(self.receive())

    def until(self, condition):
        self.value(
            f"new Promise((end) => {{ const look = () => ({condition}) ? end() : setTimeout(look, 20); look(); }})"
        )

    def pixels(self, canvas):
        url = self.value(f"{canvas}.toDataURL()")
        return np.asarray(
            Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("RGB"), float
        )

    def close(self):
        os.close(self.commands)  # It ends with its pipe.
        self.process.wait(60)
        os.close(self.answers)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def out(tmp_path_factory, carphone):
    folder = tmp_path_factory.mktemp("run")
    settings = [
        f"source.path={carphone}",
        "source.frames=8",
        "source.step=12",
        "source.size=170x140",
        "trials=2",
        "loss_rate=0.3",
    ]
    framemend.run(
        [*settings, "only=[lossless,copy,bilinear]", f"description='{NAME}'", "export=png", f"out={folder}"]
    )
    return folder


def opened(browser, out, width=1280):
    browser.open(out / "report.html", width)
    browser.until("document.querySelector('output').value")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_and_needs_nothing_from_outside(browser, out, width):
    opened(browser, out, width)
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert browser.value("[...document.images].every((image) => image.naturalWidth > 0)")
    assert browser.value("document.querySelector('.summary').getBoundingClientRect().bottom") < 900
    assert NAME in browser.value("document.body.innerText")
    assert not [event for event in browser.events if event["method"] == "Runtime.exceptionThrown"]
    asked = [
        e["params"]["request"]["url"] for e in browser.events if e["method"] == "Network.requestWillBeSent"
    ]
    assert [url for url in asked if not url.startswith("data:")] == [(out / "report.html").as_uri()]


@pytest.mark.parametrize("late_picture", [False, True])
def test_each_tile_shows_its_variant_at_the_frame_that_was_stepped_to(browser, out, late_picture):
    def exported(name):
        folder = min((out / "export" / name / "frames").iterdir())
        return np.array([np.asarray(Image.open(file)) for file in sorted(folder.iterdir())], float)

    videos = np.array([exported(name) for name in ("source", "copy", "bilinear")])
    opened(browser, out)
    if late_picture:  # As in a busy browser, what is drawn when the seek ends is still the former picture.
        browser.value(STALE_AT_SEEK)
        for frame in 0, 1:  # These use up the request for a picture that the player has already made.
            browser.value(f"({SEEK})(() => document.querySelector('.player').player.seek({frame}))")
            time.sleep(0.5)
    steps = {
        "document.querySelector('.player').player.seek(6)": 6,
        "document.querySelector('.forward').click()": 7,
    }
    steps[
        "document.querySelector('.player').dispatchEvent(new KeyboardEvent('keydown', {key: 'ArrowLeft'}))"
    ] = 6
    for act, frame in steps.items():
        browser.value(f"({SEEK})(() => {act})")
        assert browser.value("document.querySelector('output').value") == f"frame {frame}"
        for video, tile in enumerate((0, 2, 3)):
            canvas = f"document.querySelectorAll('.player figure canvas')[{tile}]"
            for _ in range(200):  # A busy browser may get the picture a moment after the seek has ended.
                errors = np.abs(videos - browser.pixels(canvas)).mean((2, 3, 4))
                if errors[video, frame] == errors.min():
                    break
                time.sleep(0.05)
            assert errors[video, frame] == errors.min() < 3


def test_the_wipe_joins_the_two_chosen_variants_and_the_video_plays(browser, out):
    opened(browser, out)
    browser.value(
        "for (const [name, value] of [['.left', 'source'], ['.right', 'bilinear'], ['.split', 30]]) {"
        "const part = document.querySelector(name); part.value = value; part.dispatchEvent(new Event('input')); }"
    )
    wipe = browser.pixels("document.querySelector('.wipe')")
    left, right = (
        browser.pixels(f"document.querySelectorAll('.player figure canvas')[{tile}]") for tile in (0, 3)
    )
    np.testing.assert_equal(wipe[:, :51], left[:, :51])
    np.testing.assert_equal(wipe[:, 52:], right[:, 52:])
    assert np.abs(left - right).mean() > 3
    before = browser.value("document.querySelector('output').value")
    browser.value("document.querySelector('.play').click()")
    browser.until(f"document.querySelector('output').value !== '{before}'")
    assert browser.value("document.querySelector('.play').textContent") == "Pause"
