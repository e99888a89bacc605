"""sigrok's session file: a zip of `metadata` and of every sample, a bit for each wire."""

import configparser
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from backlightctl.capture.trace import Capture, Collector
from backlightctl.errors import ToolError

MOST_BYTES = 2_000_000_000  # unpacked
BLOCK_SAMPLES = 1 << 20
_HZ = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


def read(file: BinaryIO, progress: Callable[[float], None]) -> Capture:
    try:
        with zipfile.ZipFile(file) as archive:
            return _read(archive, progress)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ToolError(f"it is damaged ({error}); save it again") from None


def _read(archive: zipfile.ZipFile, progress: Callable[[float], None]) -> Capture:
    stem, hz, width, probes = _metadata(archive)
    numbered = (re.fullmatch(re.escape(stem) + r"(?:-(\d+))?", name) for name in archive.namelist())
    members = [each[0] for each in sorted(filter(None, numbered), key=lambda m: int(m[1] or 0))]
    samples = sum(archive.getinfo(name).file_size for name in members) // width
    if samples * width > MOST_BYTES:
        raise ToolError(
            f"it has {samples / hz:.4g} s of samples, and the limit is {MOST_BYTES / 1e9:g} GB "
            f"unpacked, or {MOST_BYTES / width / hz:.4g} s of these; save a shorter part"
        )
    collector = Collector(list(probes.values()), 1e9 / hz, samples)
    done = 0
    for block in _blocks(archive, members, width):
        lanes = np.frombuffer(block, np.uint8).reshape(-1, width)
        for lane in {bit >> 3 for bit in probes}:
            bits = {
                index: bit & 7
                for index, bit in enumerate(probes)
                if bit >> 3 == lane and collector.wants(index)
            }
            states = lanes[:, lane] & np.uint8(sum(1 << bit for bit in bits.values()))
            changes = np.flatnonzero(np.concatenate([[True], states[1:] != states[:-1]]))
            states, ticks = states[changes], changes + done
            for index, bit in bits.items():
                collector.add(index, ticks, (states >> bit & 1).view(np.uint8))
        done += len(lanes)
        progress(done / samples)
    return collector.finish(done, 1e9 / hz)


def _metadata(archive: zipfile.ZipFile) -> tuple[str, float, int, dict[int, str]]:
    """The samples' file name, their rate, the bytes in each, and each used bit's name."""
    if "metadata" not in archive.namelist():
        raise ToolError("it is no sigrok session; from Saleae's Logic, export the raw data as CSV")
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        with archive.open("metadata") as member:
            parser.read_string(member.read(65536).decode("utf-8", "replace"))
        device = parser["device 1"]
        stem, width = device["capturefile"], int(device["unitsize"])
    except (configparser.Error, KeyError, ValueError):
        raise ToolError("its metadata describes no logic channels") from None
    rate = re.fullmatch(r"(\d+\.?\d*) *([kmg]?)(hz)?", device.get("samplerate", "").lower())
    if not rate or not float(rate[1]):
        raise ToolError("its metadata gives no sample rate")
    probes = {
        int(match[1]) - 1: name
        for key, name in device.items()
        if (match := re.fullmatch(r"probe([1-9]\d{0,2})", key))
    }
    if not probes or not max(probes) < 8 * width <= 128:
        raise ToolError(f"its metadata has {len(probes)} wires that do not fit {width} bytes")
    return stem, float(rate[1]) * _HZ[rate[2]], width, probes


def _blocks(archive: zipfile.ZipFile, members: list[str], width: int) -> Iterator[bytes]:
    spare = b""  # a sample may be split between two members
    for name in members:
        with archive.open(name) as member:
            while block := member.read(BLOCK_SAMPLES * width):
                block = spare + block
                whole = len(block) - len(block) % width
                spare = block[whole:]
                if whole:
                    yield block[:whole]
