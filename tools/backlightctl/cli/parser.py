"""The command line: its own options, and each group of commands in `grammar`."""

import argparse
from typing import Any

from backlightctl.cli.grammar import boards, captures, pictures, ports, sim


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
    for group in (boards, ports, pictures, captures, sim):
        group.add_commands(commands)
    return parser
