"""``framemend-repair``: mend the video in a capture or a recording that lost packets."""

import argparse
import sys
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from framemend.errors import InputError, suggestion
from framemend.scripts.command import announced_compilation, import_from_here, reported

if TYPE_CHECKING:
    from framemend.types import AnyConcealer

_DEFAULT = "multi_hypothesis"


def _names() -> list[str]:
    files = (resources.files("framemend.conf") / "concealer").iterdir()
    return sorted(file.name.removesuffix(".yaml") for file in files)


def _ssrc(text: str) -> int:
    try:
        return int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        raise argparse.ArgumentTypeError("give a whole number, such as 305419896 or 0x12345678") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="framemend-repair",
        description="Mend the video in a capture or a recording that lost packets.",
    )
    add = parser.add_argument
    add(
        "input",
        type=Path,
        help="a pcap or pcapng capture; a transport stream; MP4, MKV or FLV; raw H.264 or HEVC",
    )
    add("output", type=Path, help="the video to write: .mp4, .mov, .mkv, .ts, .webm, or lossless .y4m")
    add(
        "settings", nargs="*", default=[], help="of the concealer, such as concealer.weights=mine.safetensors"
    )
    add(
        "--concealer",
        default=_DEFAULT,
        metavar="NAME",
        help=f"{', '.join(_names())}; or your own model, as file.py:Class or an exported file (default: {_DEFAULT})",
    )
    add("--ssrc", type=_ssrc, metavar="N", help="the stream to take, where a capture has several")
    add(
        "--program", type=int, metavar="N", help="the programme to take, where a transport stream has several"
    )
    add("--srtp-key", metavar="KEY", help="SRTP's master key with its salt, in base64 or hexadecimal")
    add("--sdp", type=Path, metavar="FILE", help="a session description with parameter sets or keys")
    add("--report", type=Path, metavar="FILE", help="an HTML page with the losses and the worst frames")
    add("--device", default="auto", help="where the concealer runs: auto, cpu, cuda or cuda:N")
    return parser


def _concealer(name: str, settings: list[str]) -> "AnyConcealer | None":
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from framemend.experiments.config import explained, stage

    if not all(setting.lstrip("+").startswith("concealer.") for setting in settings):
        # The word is not repeated, as it may be a key of SRTP.
        raise InputError("What follows the output is no setting of the concealer. Write concealer.KEY=VALUE.")
    if name not in _names():
        if "." not in name:
            raise InputError(f"There is no concealer {name}. {suggestion(name, _names())}")
        name, settings = "model", [f"concealer.model={name}", *settings]
    import_from_here()
    try:
        return stage("concealer", name, *settings)
    except (HydraException, OmegaConfBaseException) as error:
        raise explained(error) from error


def main() -> None:
    arguments, unknown = (parser := _parser()).parse_known_intermixed_args()
    if unknown:  # argparse would also print the values, of which one may be a key.
        parser.error(f"unrecognized argument: {unknown[0].partition('=')[0]}")
    with reported():
        from torch import nn

        from framemend.experiments.resources import pick_device, seeded
        from framemend.repair import repair
        from framemend.repair.output import check_output, completed
        from framemend.report.terminal import progress_bar

        report = arguments.report and arguments.report.expanduser()
        if report:
            others = arguments.input, arguments.output, arguments.sdp
            check_output(report, [path.expanduser() for path in others if path])
        device = pick_device(arguments.device)
        with seeded(0), announced_compilation(), progress_bar() as progress:
            concealer = _concealer(arguments.concealer, arguments.settings)
            if isinstance(concealer, nn.Module):
                concealer.to(device).eval()
            findings = repair(
                arguments.input,
                arguments.output,
                concealer,
                ssrc=arguments.ssrc,
                sdp=arguments.sdp,
                program=arguments.program,
                srtp_key=arguments.srtp_key,
                compare=report is not None,
                device=device,
                progress=lambda share: progress("repairing", share),
            )
        findings.notes += getattr(concealer, "notes", list)()
        lines = [f"{subject:8} {text}" for subject, text in findings.summary().items()]
        lines += [*findings.notes, f"Video: {arguments.output}"]
        if report:
            from framemend.report.repair import write_repair_report

            with completed(report) as partial:
                write_repair_report(partial, arguments.input.name, arguments.concealer, findings)
            lines.append(f"Report: {report}")
        # A file's name may hold bytes that the terminal's encoding lacks.
        encoding = sys.stdout.encoding or "utf-8"
        print("\n".join(lines).encode(encoding, "replace").decode(encoding))


if __name__ == "__main__":
    main()
