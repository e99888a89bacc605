"""What the groups of commands have in common."""

import argparse
import os
from typing import Any

from backlightctl.cli.grammar.values import baud, positive

PORT_VARIABLE = "BACKLIGHTCTL_PORT"
BOARD_HELP = "a board file, or the name of a shipped board"


def add_command(commands: Any, module: str, name: str, summary: str) -> argparse.ArgumentParser:
    """The command runs the function `name` of `backlightctl.cli.<module>`."""
    description = f"{summary[0].upper()}{summary[1:]}."
    command: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=description
    )
    command.set_defaults(module=module)
    return command


def add_port(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--port",
        help=f"a serial port or pyserial URL; default: ${PORT_VARIABLE}, or the one board on USB",
    )
    command.set_defaults(usual_port=os.environ.get(PORT_VARIABLE) or None)


def add_link(command: argparse.ArgumentParser) -> None:
    add_port(command)
    command.add_argument("--baud", type=baud, default=115_200, help="default: 115200")
    command.add_argument(
        "--timeout", metavar="S", type=positive, default=10, help="for each reply; default: 10"
    )
