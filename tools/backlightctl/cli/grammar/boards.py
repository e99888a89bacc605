"""The commands that start from a board file."""

import argparse
from pathlib import Path
from typing import Any

from backlightctl.cli.grammar.shared import BOARD_HELP, add_command, add_port


def add_commands(commands: Any) -> None:
    def add(name: str, summary: str) -> argparse.ArgumentParser:
        command = add_command(commands, "board_commands", name, summary)
        command.add_argument("board", metavar="BOARD", help=BOARD_HELP)
        return command

    boards = add_command(
        commands, "board_commands", "boards", "list the shipped boards, or print one"
    )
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

    add_port(add("deploy", "copy the firmware to a board that runs MicroPython"))
