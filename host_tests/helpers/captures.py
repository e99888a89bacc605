"""Makes captures: of transfers that a test spells out, or of a simulated board."""

import zipfile
from collections import defaultdict

import numpy as np


class Waves:
    """Wires and their edges in ns, to be saved as a logic analyser would."""

    def __init__(self, **levels):
        self.first = levels
        self.changes = defaultdict(list)
        self.end_ns = 0

    @classmethod
    def recording(cls, sim):
        """Follows a simulated board's wires from now on."""
        nets = {name: net for name, net in sim.bench.nets.items() if name not in ("clk", "gsck")}
        waves, start_ns = cls(**{name: net.level for name, net in nets.items()}), sim.clock.now
        for name, net in nets.items():
            net.watch(lambda level, name=name: waves.set(name, sim.clock.now - start_ns, level))
        return waves

    def set(self, name, ns, level):
        self.changes[name].append((round(ns), level))
        self.end_ns = max(self.end_ns, round(ns) + 100_000)

    def pulse(self, name, ns, width_ns=20_000):
        self.set(name, ns, 1 - self.first[name])
        self.set(name, ns + width_ns, self.first[name])

    def send(self, ns, data, hz=1e6, mode=0, select="cs0", lsb_first=False):
        """A transfer of bytes, or of a string of bits. Returns when it ends."""
        if not isinstance(data, str):
            data = "".join(f"{byte:08b}"[:: -1 if lsb_first else 1] for byte in data)
        half, idle = 5e8 / hz, mode >> 1
        for index, bit in enumerate(data):
            at = ns + (2 * index + 2) * half
            self.set("mosi", at + half * (mode & 1), int(bit))
            self.set("sck", at + half, 1 - idle)
            self.set("sck", at + 2 * half, idle)
        length_ns = (2 * len(data) + 4) * half
        if select in self.first:
            self.pulse(select, ns, length_ns)
        return ns + length_ns

    def table(self, hz=None, from_ns=0):
        """The times at which something changes, in ns or in samples, and every wire's level."""
        scale = hz / 1e9 if hz else 1
        edges = {
            name: np.array([(-1, first), *sorted(self.changes[name], key=lambda each: each[0])])
            for name, first in self.first.items()
        }
        ticks = {name: np.ceil((each[:, 0] - from_ns) * scale) for name, each in edges.items()}
        end = np.ceil((self.end_ns - from_ns) * scale)
        times = np.unique(np.concatenate([[0, end], *ticks.values()]).clip(0))
        levels = [
            edges[name][np.searchsorted(ticks[name][1:], times, "right"), 1] for name in edges
        ]
        return times.astype(np.int64), np.array(levels).T

    def save(self, path, hz=None, from_ns=0, names=None):
        """As the suffix says. `names` has the wires to keep, and what to call them."""
        names = names or {name: name for name in self.first}
        times, levels = self.table(hz, from_ns)
        levels = levels[:, [list(self.first).index(name) for name in names]]
        labels = list(names.values())
        if path.suffix == ".sr":
            _save_sigrok(path, labels, hz, times, levels)
            return path
        times = np.rint(times * 1e9 / (hz or 1e9)).astype(np.int64)
        if path.suffix == ".csv":
            lines = [",".join(["Time [s]", *labels])]
            for ns, row in zip(times.tolist(), levels.tolist(), strict=True):
                lines.append(f"{ns / 1e9:.9f}," + ",".join(map(str, row)))
        else:
            lines = ["$timescale 1 ns $end"]
            lines += [f"$var wire 1 {chr(33 + n)} {label} $end" for n, label in enumerate(labels)]
            lines.append("$enddefinitions $end")
            rows, wires = np.nonzero(np.diff(levels, axis=0, prepend=2))
            columns = (times[rows].tolist(), levels[rows, wires].tolist(), wires.tolist())
            lines += [f"#{ns} {bit}{chr(33 + n)}" for ns, bit, n in zip(*columns, strict=True)]
            lines.append(f"#{times[-1]}")
        path.write_text("\n".join(lines) + "\n")
        return path


def _save_sigrok(path, labels, hz, times, levels):
    width = (len(labels) + 7) // 8
    states = (levels << np.arange(len(labels))).sum(axis=1).astype(f"<u{width}")
    samples = np.repeat(states[:-1], np.diff(times)).tobytes()
    probes = "".join(f"probe{n}={label}\n" for n, label in enumerate(labels, 1))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("version", "2")
        archive.writestr(
            "metadata",
            f"[device 1]\ncapturefile=logic-1\nsamplerate={hz / 1e6:g} MHz\n"
            f"{probes}unitsize={width}\n",
        )
        size = len(samples) // 11 + 1  # so that part 10 must not sort before part 2
        for part in range(11):
            archive.writestr(f"logic-1-{part + 1}", samples[part * size : (part + 1) * size])
