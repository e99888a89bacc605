"""The commands that show pictures, video and the screen."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from backlightctl.cli.grammar.shared import BOARD_HELP, add_command, add_link
from backlightctl.cli.grammar.values import positive, rows_by_cols, whole

# As in backlightctl.dimming, which takes NumPy's time to import.
ALGORITHMS = ("spread", "max", "mean")

# The highest, in tens, at which dimming.compare's photographs keep 30 dB with no compensation.
FOLLOW_STRENGTH_PERCENT = 50

_NUMBER = r"[0-9]{1,9}(\.[0-9]{1,9})?"


def add_commands(commands: Any) -> None:
    show = add_command(commands, "picture_commands", "show", "light the panel for a picture")
    show.add_argument("picture", metavar="PICTURE", type=Path)
    show.add_argument(
        "--preview",
        metavar="FILE.png",
        type=Path,
        help="draw the predicted result, and use no board unless --port is given",
    )
    show.add_argument(
        "--lcd", metavar="FILE.png", type=Path, help="write the picture that the LCD must show"
    )
    show.add_argument(
        "--levels", metavar="FILE.json", type=Path, help="write the levels, as a list of rows"
    )
    _add_grid(show, "default: the board's, or else 16x16")

    play = add_command(
        commands, "picture_commands", "play", "drive the panel from a video, at its pace"
    )
    play.add_argument("video", metavar="VIDEO", type=Path)

    follow = add_command(commands, "picture_commands", "follow", "drive the panel from the screen")
    follow.add_argument(
        "--region",
        metavar="LEFT,TOP,WIDTH,HEIGHT",
        type=_region,
        help="the part of the monitor that the panel lights, in pixels; default: all",
    )
    follow.add_argument(
        "--fps", type=_between(2, 1000), default=60, help="the most frames a second; default: 60"
    )
    follow.add_argument("--seconds", metavar="S", type=positive, help="default: until Ctrl-C")

    for command in (show, play):
        command.add_argument(
            "--window", action="store_true", help="show the compensated picture, full screen"
        )
        command.add_argument(
            "--peak-nits",
            metavar="NIT",
            type=_between(1, 10_000),
            default=1000,
            help="for HDR, the light of a full level; default: 1000",
        )
    for command in (play, follow):
        command.add_argument(
            "--bits", type=int, choices=(8, 12, 16), help="a level's width; default: the chip's"
        )
    for command in (show, play, follow):
        command.add_argument(
            "--algorithm", choices=ALGORITHMS, default=ALGORITHMS[0], help="default: %(default)s"
        )
        command.add_argument(
            "--strength",
            metavar="0..100",
            type=_between(0, 100),
            default=FOLLOW_STRENGTH_PERCENT if command is follow else 100,
            help="how far to dim: 0 leaves the backlight full; default: %(default)s",
        )
        command.add_argument(
            "--profile", metavar="FILE.json", type=Path, help="the panel's light, from `profile`"
        )
    for command in (show, play, follow, _add_profile(commands)):
        command.add_argument(
            "--monitor",
            metavar="N",
            type=lambda text: whole(text, 1, 99),
            default=1,
            help=f"the one {'to follow' if command is follow else 'for --window'}; default: 1",
        )
        add_link(command)


def _add_profile(commands: Any) -> argparse.ArgumentParser:
    summary = "light one zone, or fit the panel's light to a photograph of it"
    profile = add_command(commands, "profile_commands", "profile", summary)
    profile.add_argument(
        "photograph", metavar="PHOTOGRAPH", type=Path, nargs="?", help="with none, light the panel"
    )
    lighting = profile.add_argument_group("to light the panel")
    lit = lighting.add_mutually_exclusive_group()
    lit.add_argument("--zone", metavar="ROW,COL", type=_zone, help="from 0; default: the middle")
    lit.add_argument("--all", action="store_true", help="every zone, for --outline's photograph")
    lighting.add_argument("--window", action="store_true", help="show white, full screen")

    fitting = profile.add_argument_group("to fit a photograph")
    where = fitting.add_mutually_exclusive_group()
    where.add_argument(
        "--outline",
        metavar="FILE",
        type=Path,
        help="a photograph from the same place with every zone lit, which shows where the panel is",
    )
    where.add_argument(
        "--corners",
        metavar="X,Y",
        type=_point,
        nargs=4,
        help="or the panel's corners in pixels, clockwise from the top left",
    )
    _add_grid(fitting, "default: the board's")
    fitting.add_argument(
        "--gamma", type=_between(0.5, 4), help="the camera's; default: the file's curve, or sRGB"
    )
    fitting.add_argument(
        "--contrast", type=_between(10, 1_000_000), help="the LCD's, to 1; default: 1000"
    )
    fitting.add_argument("--out", metavar="FILE.json", type=Path, help="default: profile.json")
    fitting.add_argument(
        "--preview", metavar="FILE.png", type=Path, help="the fit; default: as --out, with -fit.png"
    )
    return profile


def _add_grid(options: Any, default: str) -> None:
    grid = options.add_mutually_exclusive_group()
    grid.add_argument("--board", help=f"take the zones from {BOARD_HELP}")
    grid.add_argument("--zones", metavar="ROWSxCOLS", type=rows_by_cols, help=default)


def _between(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not (re.fullmatch(_NUMBER, text) and low <= float(text) <= high):
            raise argparse.ArgumentTypeError(f"give a number from {low} to {high}, not {text!r}")
        return float(text)

    return number


def _parts(text: str, example: str) -> list[str]:
    parts = text.split(",")
    if len(parts) != len(example.split(",")):
        raise argparse.ArgumentTypeError(f"give numbers such as {example}, not {text!r}")
    return [part.strip() for part in parts]


def _region(text: str) -> tuple[int, ...]:
    return tuple(whole(part, 0, 65535) for part in _parts(text, "0,0,1920,1080"))


def _zone(text: str) -> tuple[int, ...]:
    return tuple(whole(part, 0, 1023) for part in _parts(text, "4,8"))


def _point(text: str) -> tuple[float, ...]:
    return tuple(map(_between(0, 1_000_000), _parts(text, "120,85")))
