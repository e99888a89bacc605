"""Compare the algorithms on real photographs: python -m backlightctl.dimming.compare"""

import argparse
import importlib.util
import sys
from collections.abc import Callable, Sequence
from dataclasses import astuple
from pathlib import Path
from statistics import fmean

from ..errors import ToolError
from .light import Light
from .pictures import load_picture
from .scores import Figures, measure
from .zones import ALGORITHMS, zone_levels

PHOTOGRAPHS = (
    "astronaut.png",
    "camera.png",
    "chelsea.png",
    "coffee.png",
    "coins.png",
    "hubble_deep_field.jpg",
    "motorcycle_left.png",
    "rocket.jpg",
)
STRENGTHS_PERCENT = (100, 80, 60, 50, 40, 20)

_COLUMNS: dict[str, Callable[[Figures], str]] = {
    "Power saved %": lambda figures: f"{100 * figures.power_saved:.1f}",
    "Clipping %": lambda figures: f"{100 * figures.clipping:.3f}",
    "Leakage %": lambda figures: f"{100 * figures.leakage:.1f}",
    "Compensated dB": lambda figures: f"{figures.compensated_db:.1f}",
    "Uncompensated dB": lambda figures: f"{figures.uncompensated_db:.1f}",
}


def photograph_path(name: str) -> Path:
    """A file in scikit-image's wheel. Its loaders are not used, as they can download."""
    spec = importlib.util.find_spec("skimage")
    if spec is None or spec.origin is None:
        raise ToolError("the photographs come with scikit-image: run pip install scikit-image")
    return Path(spec.origin).parent / "data" / name


def _photograph(name: str) -> Light:
    return load_picture(photograph_path(name))


def compare(name: str, rows: int, cols: int) -> dict[str, Figures]:
    picture = _photograph(name)
    return {each: measure(picture, zone_levels(picture, rows, cols, each)) for each in ALGORITHMS}


def algorithm_table(rows: int, cols: int) -> str:
    """The figures in Markdown, for each photograph."""
    results = {Path(name).stem: list(compare(name, rows, cols).values()) for name in PHOTOGRAPHS}
    results["mean"] = [_mean(each) for each in zip(*results.values(), strict=True)]
    lines = [
        f"| Photograph; {' / '.join(ALGORITHMS)} | " + " | ".join(_COLUMNS) + " |",
        "| --- " * (1 + len(_COLUMNS)) + "|",
    ]
    for name, figures in results.items():
        cells = (" / ".join(map(cell, figures)) for cell in _COLUMNS.values())
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)


def at_strength(strength_percent: float, rows: int, cols: int) -> Figures:
    """The default algorithm's mean figures."""
    return _mean(
        [
            measure(picture, zone_levels(picture, rows, cols, strength_percent=strength_percent))
            for picture in map(_photograph, PHOTOGRAPHS)
        ]
    )


def strength_table(rows: int, cols: int) -> str:
    results = [at_strength(each, rows, cols) for each in STRENGTHS_PERCENT]
    lines = [
        f"| Strength | {' | '.join(map(str, STRENGTHS_PERCENT))} |",
        "| --- " * (1 + len(results)) + "|",
    ]
    lines += [f"| {name} | {' | '.join(map(cell, results))} |" for name, cell in _COLUMNS.items()]
    return "\n".join(lines)


def _mean(figures: Sequence[Figures]) -> Figures:
    return Figures(*map(fmean, zip(*map(astuple, figures), strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m backlightctl.dimming.compare")
    parser.add_argument("--rows", type=int, default=16)
    parser.add_argument("--cols", type=int, default=16)
    args = parser.parse_args()
    try:
        print(algorithm_table(args.rows, args.cols), end="\n\n")
        print(strength_table(args.rows, args.cols))
    except ToolError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
