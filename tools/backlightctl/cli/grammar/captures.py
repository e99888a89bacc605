"""The commands that read a logic analyser's capture."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from backlightctl.cli.grammar.shared import add_command
from backlightctl.cli.grammar.values import positive, whole

# As in backlightctl.capture.decode, which takes NumPy's time to import.
CHIPS = ("as3820", "iw7023", "iw7032", "led7708", "lx24232")


def add_commands(commands: Any) -> None:
    decode = _add(commands, "decode", "say what a capture tells a known chip to do")
    decode.add_argument(
        "--chip", type=str.lower, choices=CHIPS, help="without it, the transfers are listed in hex"
    )
    decode.add_argument("--json", action="store_true", help="as JSON")
    decode.add_argument(
        "--picture", dest="levels", metavar="FILE.png", type=Path, help="draw the levels"
    )
    decode.add_argument(
        "--count",
        metavar="N",
        type=partial(whole, low=1, high=62),
        help="chips in the chain; default: worked out",
    )
    decode.add_argument(
        "--ohm",
        metavar="R",
        type=positive,
        help="the resistor that sets the LED current, to have that in mA",
    )
    decode.add_argument(
        "--clock-hz",
        metavar="HZ",
        type=partial(whole, low=1000, high=100_000_000),
        help="the LX24232's CLK or the LED7708's GSCK, if the capture lacks it",
    )
    listing = decode.add_argument_group("without --chip")
    listing.add_argument(
        "--word-bits", metavar="N", type=partial(whole, low=1, high=32), help="default: 8"
    )
    listing.add_argument("--lsb-first", action="store_true", help="the lowest bit comes first")

    learn = _add(commands, "learn", "write a board file for an unknown board from its capture")
    learn.add_argument(
        "--out", metavar="BOARD.toml", type=Path, required=True, help="the board file to write"
    )


def _add(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    command = add_command(commands, "capture_commands", name, summary)
    command.add_argument(
        "capture", metavar="CAPTURE", type=Path, help="VCD, sigrok's .sr, or Saleae's digital CSV"
    )
    command.add_argument(
        "--wire",
        metavar="ROLE=NAME",
        type=_wire,
        action="append",
        default=[],
        help="such as sck=D0 or miso=none; may be repeated; default: by name, or guessed",
    )
    command.add_argument(
        "--mode", type=int, choices=range(4), help="the SPI mode; default: the chip's, or guessed"
    )
    return command


def _wire(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not (role.strip() and name.strip()):
        raise argparse.ArgumentTypeError(f"give a role and a wire, such as sck=D0, not {text!r}")
    return role.strip().lower(), name.strip()
