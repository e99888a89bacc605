"""The commands that show pictures and video."""

from pathlib import Path
from typing import Any

from backlightctl.cli.grammar.shared import BOARD_HELP, add_command, add_link
from backlightctl.cli.grammar.values import rows_by_cols

# As in backlightctl.dimming, which takes NumPy's time to import.
ALGORITHMS = ("spread", "max", "mean")


def add_commands(commands: Any) -> None:
    show = add_command(commands, "picture_commands", "show", "light the panel for a picture")
    show.add_argument("picture", metavar="PICTURE", type=Path)
    show.add_argument(
        "--preview",
        metavar="FILE.png",
        type=Path,
        help="draw the predicted result, and use no board unless --port is given",
    )
    grid = show.add_mutually_exclusive_group()
    grid.add_argument("--board", help=f"take the zones from {BOARD_HELP}")
    grid.add_argument(
        "--zones",
        metavar="ROWSxCOLS",
        type=rows_by_cols,
        help="default: the board's, or else 16x16",
    )

    play = add_command(
        commands, "picture_commands", "play", "drive the panel from a video, at its pace"
    )
    play.add_argument("video", metavar="VIDEO", type=Path)
    play.add_argument(
        "--bits", type=int, choices=(8, 12, 16), help="a level's width; default: the chip's"
    )

    for command in (show, play):
        command.add_argument(
            "--algorithm", choices=ALGORITHMS, default=ALGORITHMS[0], help="default: %(default)s"
        )
        add_link(command)
