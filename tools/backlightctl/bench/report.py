"""The table of figures, for the terminal and for docs/performance.md."""

from collections.abc import Sequence
from dataclasses import dataclass

from backlightctl.errors import ToolError

BEGIN = "<!-- begin: written by python -m backlightctl.bench --write -->"
END = "<!-- end -->"

_HEADINGS = ("Figure", "Firmware", "Baseline", "Target", "Met")


@dataclass(frozen=True)
class Row:
    """`ours` and `baseline` are None where there is nothing to measure."""

    label: str
    unit: str
    ours: float | None
    baseline: float | None = None
    most: float | None = None
    least: float | None = None
    decimals: int = 0

    @property
    def met(self) -> bool | None:
        """Judged before rounding. None if there is no target."""
        if self.most is None and self.least is None:
            return None
        if self.ours is None:
            return False
        return (self.most is None or self.ours <= self.most) and (
            self.least is None or self.ours >= self.least
        )

    def cells(self) -> tuple[str, ...]:
        target = ""
        if self.most is not None:
            target = f"≤ {self.most:g} {self.unit}" if self.most else f"0 {self.unit}"
        elif self.least is not None:
            target = f"≥ {self.least:g} {self.unit}"
        verdict = {None: "", True: "yes", False: "NO"}[self.met]
        return (
            self.label,
            self._figure(self.ours),
            self._figure(self.baseline),
            target.strip(),
            verdict,
        )

    def _figure(self, value: float | None) -> str:
        return "–" if value is None else f"{value:,.{self.decimals}f} {self.unit}".strip()


def markdown(rows: Sequence[Row]) -> str:
    """Padded, so that it reads as well in a terminal."""
    lines = [_HEADINGS, *(row.cells() for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    right = (False, True, True, True, False)
    rule = tuple(":".rjust(w, "-") if r else "-" * w for w, r in zip(widths, right, strict=True))
    lines.insert(1, rule)

    def text(line: Sequence[str]) -> str:
        cells = zip(line, widths, right, strict=True)
        return "| " + " | ".join(c.rjust(w) if r else c.ljust(w) for c, w, r in cells) + " |"

    return "\n".join(map(text, lines))


def verdict(rows: Sequence[Row]) -> str:
    judged = [row for row in rows if row.met is not None]
    return f"{sum(bool(row.met) for row in judged)} of {len(judged)} targets met."


def refresh(page: str, content: str) -> str:
    """The page with `content` in place of what stands between its two marks."""
    before, begin, rest = page.partition(BEGIN)
    _, end, after = rest.partition(END)
    if not (begin and end):
        raise ToolError(f"the page needs the lines {BEGIN} and {END}, in that order")
    return f"{before}{BEGIN}\n\n{content}\n\n{END}{after}"
