"""The commands that start from a board file."""

import sys
from argparse import Namespace
from pathlib import Path

from backlightctl import boards as board_files
from backlightctl.cli import board_report, wiring
from backlightctl.cli.text import file_name, table


def boards(args: Namespace) -> None:
    if args.board:
        example = board_files.EXAMPLE_PROTOCOL
        path = example if args.board == example.stem else board_files.find(args.board)
        sys.stdout.buffer.write(path.read_bytes())
        return
    rows = [("Board", "MCU", "Chips", "Zones", "VSYNC")]
    for name in board_files.shipped():
        cfg = board_files.load(name).settings
        chips, zones = (
            f"{cfg['count']} x {cfg['chip']}",
            f"{cfg['zones.rows']} x {cfg['zones.cols']}",
        )
        rows.append((name, cfg["mcu"], chips, zones, f"{cfg['vsync.hz']:g} Hz"))
    print(table(rows))


def check(args: Namespace) -> None:
    print(board_report.summary(board_files.load(args.board)))


def pins(args: Namespace) -> None:
    print(wiring.wiring(board_files.load(args.board)))


def build(args: Namespace) -> None:
    from backlightctl.build import build

    board = board_files.load(args.board)
    out = args.out or Path("build", file_name(board.name))
    written = build(board.for_hardware(), out, arch=args.arch)
    size_kib = sum(path.stat().st_size for path in written) / 1024
    print(f"{out}: {len(written)} files, {size_kib:.0f} KiB")
    _tell(board)


def image(args: Namespace) -> None:
    from backlightctl.flash.image import image

    board = board_files.load(args.board)
    out = args.out or Path("out", f"{file_name(board.name)}.uf2")
    image(board.for_hardware(), out, base=args.base, model=args.model)
    _tell(board)
    print("Hold BOOTSEL, plug the board in, and copy this file to the drive that appears.")


def deploy(args: Namespace) -> None:
    from backlightctl.flash.deploy import deploy

    deploy(board_files.load(args.board).for_hardware(), args.port or args.usual_port)


def _tell(board: board_files.Board) -> None:
    if board.needs:
        print(f"It needs {board.needs}.")
    for line in board_report.warnings(board):
        print(line)
