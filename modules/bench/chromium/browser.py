"""One real call in headless Chromium."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import torch

from framemend.bench.chromium.relay import Condition, Relay
from framemend.errors import InputError
from framemend.io import Clip
from framemend.metrics.smoothness import smoothness
from framemend.types import GREY

WARM_UP_SECONDS = 5
"""The browser's threads and its estimate of the round trip settle in this time, which is not measured."""

_STRIP_ROWS, _LAST_WAIT_MS, _SETUP_SECONDS = 16, 1500, 30
_LOOPBACK = "127.0.0.1"
_PROGRAMS = "/usr/lib/chromium/chromium", "chromium", "chromium-browser"
_FLAGS = (
    "--headless --no-sandbox --disable-gpu --disable-background-networking --disable-component-update "
    "--no-proxy-server --allow-loopback-in-peer-connection --use-fake-ui-for-media-stream "
    "--disable-features=WebRtcHideLocalIpsWithMdns --disable-background-timer-throttling"
)
"""The sandbox cannot start as a namespace's root. The browser opens only our own page, and has no network."""

_IN_A_NAMESPACE = (
    "Run it in a network namespace of its own: "
    "unshare -rn sh -c 'ip link set lo up; framemend-bench only=chromium'"
)


def program() -> str:
    """Chromium's executable. Raises :class:`~framemend.InputError` where a call could reach beyond loopback."""
    try:
        routes = Path("/proc/net/route").read_text().splitlines()[1:]
    except OSError:
        raise InputError(f"The chromium suite needs Linux. {_IN_A_NAMESPACE}") from None
    six = Path("/proc/net/ipv6_route")
    if routes or (six.exists() and any(line.split()[-1] != "lo" for line in six.read_text().splitlines())):
        raise InputError(
            f"The chromium suite starts a browser, and this machine has a network. {_IN_A_NAMESPACE}"
        )
    if (found := next(filter(None, map(shutil.which, _PROGRAMS)), None)) is None:
        raise InputError("The chromium suite needs Chromium. Install it, as with: apt-get install chromium")
    return found


def real_call(clip: Clip, condition: Condition, seconds: int, seed: int) -> dict[str, float]:
    """The metrics of a call in VP8 that lasts so long after its warm-up, and plays ``clip`` forwards and backwards."""
    info, relay = clip.info, Relay(condition, seed)
    options = {"width": info.width, "height": info.height, "strip": _STRIP_ROWS, "fps": info.fps}
    options |= {"frames": round((WARM_UP_SECONDS + seconds) * info.fps), "last_wait_ms": _LAST_WAIT_MS}
    options |= {"kbps": condition.kbps, "fec": condition.fec, "pinned": not condition.steps}
    told = asyncio.run(_call(relay, options, _pictures(clip), WARM_UP_SECONDS + seconds + _SETUP_SECONDS))
    if "error" in told:
        raise InputError(f"Chromium could not make the call: {told['error']} Install a current Chromium.")
    sizes = [size for second, size in relay.offered if 0 <= second - WARM_UP_SECONDS < seconds]
    return {"kbps": 8 * sum(sizes) / seconds / 1000, **metrics_of(told["sent"], told["shown"], info.fps)}


def metrics_of(sent_ms: list[float], shown: list[list[float]], fps: float) -> dict[str, float]:
    """From when each frame was captured, and the number, the time and the squared error of each that was shown."""
    first, rows = round(WARM_UP_SECONDS * fps), np.reshape(shown, (-1, 3))
    numbers, times_ms, errors = rows[(first <= rows[:, 0]) & (rows[:, 0] < len(sent_ms))].T
    # The page's timer captures a frame a little late. The delay counts from the true capture.
    shown_ms, places = np.full(len(sent_ms) - first, np.inf), numbers.astype(int)
    shown_ms[places - first] = times_ms - np.take(sent_ms, places) + (places - first) * 1000 / fps
    figures = {name: float(own[0]) for name, own in smoothness(shown_ms[None], 1000 / fps).items()}
    return {**figures, "psnr_y": float(np.mean(10 * np.log10(255**2 / errors.clip(1e-10))))}


def _pictures(clip: Clip) -> bytes:
    """I420 frames, each with room for its number below it."""
    planes = (
        torch.nn.functional.pad(plane[0], (0, 0, 0, _STRIP_ROWS // scale), value=GREY)
        for item in clip
        for plane, scale in zip(item.frame.crop(clip.info.height, clip.info.width), (1, 2, 2), strict=True)
    )
    return b"".join(plane.numpy().tobytes() for plane in planes)


async def _call(
    relay: Relay, options: Mapping[str, Any], pictures: bytes, most_seconds: float
) -> dict[str, Any]:
    executable, loop = program(), asyncio.get_running_loop()
    try:
        transport, _ = await loop.create_datagram_endpoint(lambda: relay, local_addr=(_LOOPBACK, 0))
    except OSError as error:
        raise InputError(f"The loopback interface is down ({error.strerror}). {_IN_A_NAMESPACE}") from error
    done: asyncio.Future[dict[str, Any]] = loop.create_future()

    def meet(body: Any) -> object:
        relay.callee = _LOOPBACK, int(body["port"])
        return {"port": transport.get_extra_info("sockname")[1]}

    script = (resources.files(__package__) / "page.js").read_bytes()
    files = {"/": b"<script type=module>" + script + b"</script>", "/clip": pictures}
    actions: dict[str, Callable[[Any], object]] = {
        "/options": lambda body: options,
        "/callee": meet,
        "/begin": lambda body: relay.begin(),
        "/done": lambda body: bool(loop.call_soon_threadsafe(done.set_result, body)),
    }
    with (
        _server(files, actions) as server,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            executable,
            *_FLAGS.split(),
            f"--user-data-dir={profile}",
            f"http://{_LOOPBACK}:{server.server_port}/",
        ]
        browser = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
        try:
            return await asyncio.wait_for(done, most_seconds)
        except TimeoutError:
            raise InputError(
                f"Chromium did not finish its call within {most_seconds:g} s. Stop other work. {_IN_A_NAMESPACE}"
            ) from None
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
            browser.wait()
            server.shutdown()
            transport.close()


def _server(
    files: Mapping[str, bytes], actions: Mapping[str, Callable[[Any], object]]
) -> ThreadingHTTPServer:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self._answer(files.get(self.path, b""))

        def do_POST(self) -> None:
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self._answer(json.dumps(actions[self.path](body)).encode())

        def _answer(self, body: bytes) -> None:
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments: Any) -> None:
            """Requests are not printed."""

    return ThreadingHTTPServer((_LOOPBACK, 0), Handler)
