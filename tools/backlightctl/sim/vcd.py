"""Record the bench's wires in a VCD file, for PulseView, sigrok-cli or GTKWave."""

from collections.abc import Callable
from pathlib import Path
from typing import Self

from vcd import VCDWriter

from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.wires import Net

# These run too fast to be simulated edge by edge, so their trace is high while they run.
_OSCILLATORS = ("clk", "gsck", "supply")


class Recorder:
    """Writes every edge from now until `close`, or for `ms`. The file's time starts at 0."""

    def __init__(self, bench: Bench, path: Path, ms: float | None = None) -> None:
        self.path = path
        self.closed = False
        self.length_ns = 0
        self._clock = bench.clock
        self._start_ns = bench.clock.now
        self._error: OSError | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("w", encoding="ascii")
        except OSError as error:
            raise ToolError(f"cannot write {path}: {error.strerror}") from None
        self._writer = VCDWriter(self._file, timescale="1 ns", version="backlightctl, simulated")
        self._watchers = [(net, self._trace(net)) for net in bench.nets.values()]
        if ms is not None:
            self._clock.call_at(self._start_ns + round(ms * 1e6), self._finish)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        self._finish()
        error, self._error = self._error, None
        if error:
            raise ToolError(f"cannot write {self.path}: {error.strerror}")

    def _trace(self, net: Net) -> Callable[[int], None]:
        name = f"{net.name}_running" if net.name in _OSCILLATORS else net.name
        wire = self._writer.register_var("board", name, "wire", 1, 1 if net.hz else net.level)

        def changed(_level: int = 0) -> None:
            if self.closed or self._error:
                return
            try:
                self._writer.change(wire, self._clock.now - self._start_ns, net.hz > 0 or net.level)
            except OSError as error:  # raised here, it would land in the device code
                self._error = error

        net.watch(changed)
        net.watch_rate(changed)
        return changed

    def _finish(self) -> None:
        if self.closed:
            return
        self.closed = True
        self.length_ns = self._clock.now - self._start_ns
        for net, watcher in self._watchers:
            net.unwatch(watcher)
        try:
            with self._file:
                self._writer.close(self.length_ns)
        except OSError as error:
            self._error = error
