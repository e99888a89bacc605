"""`profile`: light the panel for a photograph, and fit its light to that photograph."""

from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from backlightctl.cli.panel import given_grid, left_readable, lit_status, window_if_asked
from backlightctl.cli.port_commands import connect
from backlightctl.dimming.light import FULL_LEVEL
from backlightctl.dimming.outputs import check_output
from backlightctl.dimming.profile import ASSUMED, write_profile
from backlightctl.dimming.zones import check_grid
from backlightctl.errors import ToolError

_LIGHTING = ("zone", "all", "window")
_FITTING = ("outline", "corners", "zones", "board", "gamma", "contrast", "out", "preview")


def profile(args: Namespace) -> None:
    for name in _LIGHTING if args.photograph else _FITTING:
        if getattr(args, name):
            use = "without" if args.photograph else "with"
            raise ToolError(f"--{name} is for `profile` {use} a photograph")
    if args.photograph:
        _fit(args)
    else:
        _light(args)


def _light(args: Namespace) -> None:
    with connect(args) as board:
        status = lit_status(board)
        rows, cols = status["rows"], status["cols"]
        row, col = args.zone or (rows // 2, cols // 2)
        if row >= rows or col >= cols:
            raise ToolError(f"there is no zone {row},{col}: the last is {rows - 1},{cols - 1}")
        levels = np.full((rows, cols), FULL_LEVEL if args.all else 0)
        levels[row, col] = FULL_LEVEL
        with (
            window_if_asked(args) as window,
            left_readable(board, status) if window else nullcontext(),
        ):
            board.show(levels)
            print("every zone is lit" if args.all else f"zone {row},{col} is lit")
            print(
                "Photograph the whole panel in a dark room, with white on the LCD, and again from "
                f"the same place {'without' if args.all else 'with'} --all. Then run:\n"
                f"  backlightctl profile ONE.jpg --outline ALL.jpg --zones {rows}x{cols}"
            )
            if window:
                window.draw(np.full((1, 1, 3), 255, np.uint8))
                window.wait()


def _fit(args: Namespace) -> None:
    # SciPy is optional.
    from backlightctl.dimming.fit import fit_profile
    from backlightctl.dimming.fit_picture import write_fit
    from backlightctl.dimming.photograph import read_photograph

    inputs = [path for path in (args.photograph, args.outline) if path]
    out = args.out or Path("profile.json")
    check_output(out, "profile")
    preview = args.preview or out.with_name(f"{out.stem}-fit.png")
    check_output(preview, "preview")
    for path in inputs:
        if not path.exists():  # said before the board is looked for
            raise ToolError(f"there is no file {path}")
        if preview.exists() and preview.samefile(path):
            raise ToolError(f"{path} is an input of this command; give --preview another name")
    if not (args.outline or args.corners):
        raise ToolError(
            "one lit zone does not show where the panel ends: give --outline with a photograph "
            "taken from the same place under `profile --all`, or give --corners"
        )
    if (grid := given_grid(args)) is None:
        with connect(args) as board:
            status = board.status()
        grid = status["rows"], status["cols"]
    check_grid(*grid)
    try:
        where = args.outline or np.array(args.corners)
        photograph = read_photograph(args.photograph, grid, where, args.gamma)
        fit = fit_profile(photograph.panel, grid, args.contrast or ASSUMED.contrast)
    except ToolError as error:
        raise ToolError(f"cannot fit {args.photograph}: {error}") from None
    write_fit(preview, photograph, fit)
    write_profile(out, fit.profile)
    print(
        "zone {},{}:".format(*fit.zone), f"{fit.profile}; the error is {fit.error:.1%} of the peak"
    )
    print(f"wrote {out}\nwrote {preview}")
