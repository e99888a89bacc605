"""Compare the algorithms on real photographs: python -m backlightctl.dimming.compare"""

import argparse
import importlib.util
import sys
from pathlib import Path

from ..errors import ToolError
from .model import Figures, measure
from .pictures import load_picture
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


def photograph_path(name: str) -> Path:
    """A file in scikit-image's wheel. Its loaders are not used, as they can download."""
    spec = importlib.util.find_spec("skimage")
    if spec is None or spec.origin is None:
        raise ToolError("the photographs come with scikit-image: run pip install scikit-image")
    return Path(spec.origin).parent / "data" / name


def compare(name: str, rows: int, cols: int) -> dict[str, Figures]:
    picture = load_picture(photograph_path(name))
    return {each: measure(picture, zone_levels(picture, rows, cols, each)) for each in ALGORITHMS}


def table(rows: int, cols: int) -> str:
    """The figures in Markdown, in percent."""
    order = " / ".join(ALGORITHMS)
    lines = [
        f"| Photograph | Power saved %: {order} | Clipping %: {order} | Leakage %: {order} |",
        "| --- | --- | --- | --- |",
    ]
    for name in PHOTOGRAPHS:
        results = compare(name, rows, cols).values()
        saved = " / ".join(f"{100 * figures.power_saved:.1f}" for figures in results)
        clipping = " / ".join(f"{100 * figures.clipping:.3f}" for figures in results)
        leakage = " / ".join(f"{100 * figures.leakage:.1f}" for figures in results)
        lines.append(f"| {Path(name).stem} | {saved} | {clipping} | {leakage} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m backlightctl.dimming.compare")
    parser.add_argument("--rows", type=int, default=16)
    parser.add_argument("--cols", type=int, default=16)
    args = parser.parse_args()
    try:
        print(table(args.rows, args.cols))
    except ToolError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
