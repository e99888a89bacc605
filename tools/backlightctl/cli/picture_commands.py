"""`show` and `play`: local dimming on the PC, and the result to the board."""

import sys
from argparse import Namespace

from rich import progress
from rich.console import Console

from backlightctl import boards, dimming
from backlightctl.cli.port_commands import connect
from backlightctl.cli.status_view import why_dark
from backlightctl.client import Client
from backlightctl.errors import ToolError
from backlightctl.replies import Status

_PREVIEW_GRID = (16, 16)
_LOG_EVERY_S = 5  # of video, when the progress cannot be redrawn in place


def show(args: Namespace) -> None:
    picture = dimming.load_picture(args.picture)
    grid: tuple[int, int] | None = args.zones
    if args.board:
        cfg = boards.load(args.board).settings
        grid = cfg["zones.rows"], cfg["zones.cols"]

    def solve(rows: int, cols: int) -> dimming.Levels:
        levels = dimming.zone_levels(picture, rows, cols, args.algorithm)
        if args.preview:
            dimming.write_preview(args.preview, picture, levels, args.algorithm)
        return levels

    if args.preview and not args.port:
        levels = solve(*grid or _PREVIEW_GRID)
    else:
        with connect(args) as board:
            status = _status(board)
            own = status["rows"], status["cols"]
            if grid not in (None, own):
                raise ToolError(
                    f"the board has {own[0]}x{own[1]} zones; leave out --zones and --board, "
                    "which are for a preview"
                )
            levels = solve(*own)
            board.show(levels)
    rows, cols = levels.shape
    print(f"{rows} x {cols} zones, {args.algorithm}; modelled {dimming.measure(picture, levels)}")
    if args.preview:
        print(f"wrote {args.preview}")


def play(args: Namespace) -> None:
    if not args.video.exists():  # said before the board is looked for
        raise ToolError(f"there is no file {args.video}")
    console = Console(stderr=True)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("opening", total=None)
    logged_s = 0.0

    with connect(args) as board, bar:
        status = _status(board)
        bits = args.bits or (12 if status["bits"] <= 12 else 16)
        board.events()

        def report(now: dimming.Progress) -> None:
            nonlocal logged_s
            bar.update(task, completed=now.position_s, total=now.duration_s, description=_said(now))
            lines = board.events()
            if not console.is_terminal and now.position_s - logged_s >= _LOG_EVERY_S:
                logged_s = now.position_s
                lines.append(_said(now))
            for line in lines:
                console.print(line, markup=False, highlight=False, soft_wrap=True)

        end = dimming.play(
            args.video,
            status["rows"],
            status["cols"],
            lambda levels: board.stream(levels, bits),
            algorithm=args.algorithm,
            progress=report,
        )
        board.timing()  # its answer shows that the board has read every frame
    print(_said(end))


def _status(board: Client) -> Status:
    status = board.status()
    if reason := why_dark(status):
        print(f"backlightctl: the panel is dark: {reason}", file=sys.stderr)
    return status


def _said(now: dimming.Progress) -> str:
    length = f" of {_minutes(now.duration_s)}" if now.duration_s else ""
    return f"{_minutes(now.position_s)}{length}: {now.shown} frames sent, {now.dropped} dropped"


def _minutes(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))
