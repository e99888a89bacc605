"""The command line's grammar. Each command is the function of that name in its `module`."""

import argparse
import math
import os
import re
from pathlib import Path
from typing import Any

PORT_VARIABLE = "BACKLIGHTCTL_PORT"

# As in backlightctl.dimming, which takes NumPy's time to import.
ALGORITHMS = ("spread", "max", "mean")

_BOARD = "a board file, or the name of a shipped board"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_rest: Any, **_more: Any) -> None:
        from backlightctl import device_code

        print("backlightctl", device_code.load("backlight").__version__)
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="backlightctl",
        description="Build, flash, drive and simulate a MicroPython LCD backlight controller.",
        epilog="Start with `backlightctl demo`. `backlightctl COMMAND --help` explains a command.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    parser.add_argument("--traceback", action="store_true", help="locate an internal error")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    _add_board_commands(commands)
    _add_port_commands(commands)
    _add_picture_commands(commands)
    _add_sim_commands(commands)
    return parser


def _add(commands: Any, module: str, name: str, summary: str) -> argparse.ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    command: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=description
    )
    command.set_defaults(module=module)
    return command


def _add_board_commands(commands: Any) -> None:
    def add(name: str, summary: str) -> argparse.ArgumentParser:
        command = _add(commands, "board_commands", name, summary)
        command.add_argument("board", metavar="BOARD", help=_BOARD)
        return command

    boards = _add(commands, "board_commands", "boards", "list the shipped boards, or print one")
    boards.add_argument("board", metavar="NAME", nargs="?", help="the board file to print")

    add("check", "check a board file and show its timing budget")
    add("pins", "print the wiring table")

    build = add("build", "write the board's file system into a folder")
    build.add_argument("--out", metavar="DIR", type=Path, help="default: build/NAME")
    build.add_argument("--arch", help="rv32imc for an RP2350 that runs its RISC-V cores")

    image = add("image", "write one UF2 with MicroPython, the firmware and the board file")
    image.add_argument("--out", metavar="FILE", type=Path, help="default: out/NAME.uf2")
    image.add_argument("--model", help="pico, pico_w or pico2; default: by the board's MCU")
    image.add_argument(
        "--base",
        metavar="FILE",
        type=Path,
        help="stock MicroPython; default: $MICROPYTHON_UF2, the cache, or a download",
    )

    _add_port(add("deploy", "copy the firmware to a board that runs MicroPython"))


def _add_port_commands(commands: Any) -> None:
    send = _add(commands, "port_commands", "send", "run a console command and print the reply")
    send.add_argument(
        "words", metavar="COMMAND", nargs="+", help="such as `fill 50%%`; `-` reads one a line"
    )
    send.add_argument("--follow", action="store_true", help="then print events until Ctrl-C")
    _add_link(send)

    status = _add(commands, "port_commands", "status", "show the board's state, faults and timing")
    status.add_argument("--json", action="store_true", help="as JSON; with --watch, one a line")
    status.add_argument("--watch", action="store_true", help="live, with the zones, until Ctrl-C")
    status.add_argument(
        "--interval", metavar="S", type=_positive, default=0.5, help="for --watch; default: 0.5"
    )
    _add_link(status)

    bench = _add(commands, "port_commands", "bench", "have the board measure its own speed")
    bench.add_argument("--json", action="store_true", help="as JSON")
    _add_link(bench)


def _add_picture_commands(commands: Any) -> None:
    show = _add(commands, "picture_commands", "show", "light the panel for a picture")
    show.add_argument("picture", metavar="PICTURE", type=Path)
    show.add_argument(
        "--preview",
        metavar="FILE.png",
        type=Path,
        help="draw the predicted result, and use no board unless --port is given",
    )
    grid = show.add_mutually_exclusive_group()
    grid.add_argument("--board", help=f"take the zones from {_BOARD}")
    grid.add_argument(
        "--zones", metavar="ROWSxCOLS", type=_grid, help="default: the board's, or else 16x16"
    )

    play = _add(commands, "picture_commands", "play", "drive the panel from a video, at its pace")
    play.add_argument("video", metavar="VIDEO", type=Path)
    play.add_argument(
        "--bits", type=int, choices=(8, 12, 16), help="a level's width; default: the chip's"
    )

    for command in (show, play):
        command.add_argument(
            "--algorithm", choices=ALGORITHMS, default=ALGORITHMS[0], help="default: %(default)s"
        )
        _add_link(command)


def _add_sim_commands(commands: Any) -> None:
    demo = _add(commands, "sim_commands", "demo", "run the firmware against simulated chips")
    demo.add_argument(
        "board", metavar="BOARD", nargs="?", help=f"{_BOARD} or of a chip; default: iw7032"
    )
    demo.add_argument("--out", metavar="DIR", type=Path, default=Path("out"), help="default: out")
    demo.add_argument("--picture", metavar="FILE", type=Path, help="default: a night skyline")
    demo.add_argument("--vcd", metavar="FILE", type=Path, help="write the timeline's waveforms")

    sim = _add(commands, "sim_commands", "sim", "serve a simulated board, and inject faults")
    sim.add_argument("board", metavar="BOARD", help=_BOARD)
    where = sim.add_mutually_exclusive_group()
    where.add_argument("--terminal", action="store_true", help="the console in this terminal")
    where.add_argument("--link", metavar="PATH", type=Path, help="a fixed name for the port")
    where.add_argument(
        "--tcp", metavar="NUMBER", type=_tcp_port, help="serve on localhost; 0 picks a free port"
    )
    sim.add_argument(
        "--inject",
        metavar="FAULT",
        action="append",
        default=[],
        help="a fault from power-on, such as 'open 0 3' or miso_low; may be repeated",
    )
    sim.add_argument("--vcd", metavar="FILE", type=Path, help="write waveforms from power-on")
    sim.add_argument(
        "--vcd-ms", metavar="MS", type=_positive, default=1000, help="for how long; default: 1000"
    )


def _add_port(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--port",
        help=f"a serial port or pyserial URL; default: ${PORT_VARIABLE}, or the one board on USB",
    )
    command.set_defaults(usual_port=os.environ.get(PORT_VARIABLE) or None)


def _add_link(command: argparse.ArgumentParser) -> None:
    _add_port(command)
    command.add_argument("--baud", type=_baud, default=115_200, help="default: 115200")
    command.add_argument(
        "--timeout", metavar="S", type=_positive, default=10, help="for each reply; default: 10"
    )


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1e6:
        raise argparse.ArgumentTypeError(f"give a number above 0 and up to 1000000, not {text!r}")
    return value


def _whole(text: str, low: int, high: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", text) and low <= int(text) <= high):
        raise argparse.ArgumentTypeError(f"give a whole number from {low} to {high}, not {text!r}")
    return int(text)


def _baud(text: str) -> int:
    return _whole(text, 1200, 3_000_000)


def _tcp_port(text: str) -> int:
    return _whole(text, 0, 65535)


def _grid(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,9})[x×]([0-9]{1,9})", text.lower())):
        raise argparse.ArgumentTypeError(f"give rows and columns, such as 8x16, not {text!r}")
    return int(match[1]), int(match[2])
