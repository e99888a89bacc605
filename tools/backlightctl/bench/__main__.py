"""Measure the firmware and a baseline on the emulated RP2040, and print the table."""

import argparse
import importlib.util
import io
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from backlightctl import device_code
from backlightctl.bench import report, subjects
from backlightctl.bench.parts import BOARD, PARTS, Lab
from backlightctl.errors import ToolError
from backlightctl.flash import base_image
from backlightctl.sim.emulator import EmulatorError

_PAGE = Path("docs/performance.md")
_PLOT = Path("docs/images/start-spread.png")


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page has no ≤
        sys.stdout.reconfigure(errors="replace")
    parser = argparse.ArgumentParser(
        prog="python -m backlightctl.bench",
        description=__doc__,
        epilog="The exit status is 2 after an error.",
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="plot the load part's starts")
    parser.add_argument(
        "--write", action="store_true", help=f"run every part; refresh {_PAGE} and {_PLOT}"
    )
    parser.add_argument("--strict", action="store_true", help="exit with 1 if a target is missed")
    args = parser.parse_args(argv)
    if unknown := [name for name in args.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; the parts are {', '.join(PARTS)}")
    if args.write and (args.parts or args.plot):
        parser.error("--write takes no parts and no --plot: the page shows one whole run")
    if args.plot and args.parts and "load" not in args.parts:
        parser.error("--plot needs the load part")
    try:
        met = _run(args.parts or list(PARTS), _PLOT if args.write else args.plot, args.write)
    except (ToolError, EmulatorError, OSError) as error:  # a time-out is an OSError
        print(f"bench: {error}", file=sys.stderr)
        return 2
    return int(args.strict and not met)


def _run(names: Sequence[str], plot: Path | None, write: bool) -> bool:
    # Whatever can be refused is refused now, and not after ten minutes.
    if write:
        report.refresh(_PAGE.read_text(encoding="utf-8"), "")
    if plot and importlib.util.find_spec("matplotlib") is None:
        raise ToolError("the plot needs matplotlib: pip install 'backlightctl[bench]'")
    conditions = _conditions()

    lab = Lab()
    rows: list[report.Row] = []
    for name, part in PARTS.items():
        if name in names:
            print(f"{name}...", end=" ", file=sys.stderr, flush=True)
            started = time.process_time()
            rows += part(lab)
            print(f"{time.process_time() - started:.0f} s of CPU", file=sys.stderr)
    text = f"{report.markdown(rows)}\n\n{report.verdict(rows)} {conditions}"
    print(text)
    if plot:
        from backlightctl.bench.plot import draw

        draw(lab.under_load, 1e6 / subjects.board(BOARD)["vsync"]["hz"], plot)
    if write:
        _PAGE.write_text(report.refresh(_PAGE.read_text(encoding="utf-8"), text), encoding="utf-8")
    return not any(row.met is False for row in rows)


def _conditions() -> str:
    uf2 = base_image.find()
    if uf2 is None:
        raise ToolError(f"the emulator needs MicroPython: {base_image.advice()}")
    return (
        f"Firmware {device_code.load('backlight').__version__} on MicroPython "
        f"{base_image.load(uf2).version}, on an emulated RP2040 at 125 MHz."
    )


if __name__ == "__main__":
    sys.exit(main())
