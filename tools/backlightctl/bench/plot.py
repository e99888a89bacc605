"""The plot of each burst's start, ours above the baseline's."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from backlightctl.bench.timeline import Record

_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7")


def draw(programs: Mapping[str, Mapping[str, Record]], period_us: float, path: Path) -> None:
    """`programs` has a record for each load. Every program gets two panels: far and close."""
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    grid = figure.subplots(len(programs), 2, squeeze=False, width_ratios=(3, 2))
    for (name, records), (far, close) in zip(programs.items(), grid, strict=True):
        total = sum(records.values(), Record())
        title = f"{name}: {total.missed} of {total.periods} frames missed"
        _panel(far, records, 0, 1000)
        far.set(xlim=(0, period_us), xlabel="from VSYNC to the burst's start (µs)")
        far.set_title(title, loc="left")

        spread_ns = total.spread_ns or 0
        unit, unit_ns = ("ns", 1) if spread_ns < 1000 else ("µs", 1000)
        _panel(close, records, min(total.starts_ns, default=0), unit_ns)
        close.set(yticklabels=[], xlabel=f"after the earliest start ({unit})")
        close.set_title(f"spread: {spread_ns / unit_ns:,.0f} {unit}", loc="left")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def _panel(axes: Axes, records: Mapping[str, Record], origin_ns: int, unit_ns: int) -> None:
    """One dot a burst. Within its load's lane they run downwards in the order they came."""
    for lane, record in enumerate(records.values()):
        count = len(record.starts_ns)
        axes.scatter(
            [(each - origin_ns) / unit_ns for each in record.starts_ns],
            [lane - 0.35 + 0.7 * (index + 0.5) / count for index in range(count)],
            s=7,
            color=_COLOURS[lane % len(_COLOURS)],
        )
    axes.set_yticks(range(len(records)), list(records))
    axes.set_ylim(len(records) - 0.5, -0.5)
    axes.grid(axis="x", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
