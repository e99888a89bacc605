"""The commands that read a logic analyser's capture."""

import json
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import progress
from rich.console import Console

from backlightctl.capture import formats, roles, spi
from backlightctl.cli.text import file_name
from backlightctl.errors import ToolError

Stage = Callable[[str], Callable[[float], None]]


@contextmanager
def _progress() -> Iterator[Stage]:
    """Gives a function that begins a named stage, and returns one to report its share done."""
    console = Console(stderr=True)
    columns = (progress.BarColumn(), progress.TaskProgressColumn(), "{task.description}")
    with progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1)

        def stage(name: str) -> Callable[[float], None]:
            bar.update(task, description=name, completed=0)
            return lambda share: bar.update(task, completed=share)

        yield stage


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"backlightctl: {warning}", file=sys.stderr)


def decode(args: Namespace) -> None:
    of_chip = {
        "picture": args.levels,
        "count": args.count,
        "ohm": args.ohm,
        "clock-hz": args.clock_hz,
    }
    of_list = {"word-bits": args.word_bits, "lsb-first": args.lsb_first}
    for flag, value in (of_list if args.chip else of_chip).items():
        if value:
            raise ToolError(f"--{flag} works only {'without' if args.chip else 'with'} --chip")
    if not args.chip:
        return _list_transfers(args)
    from backlightctl.capture import decode as decoding
    from backlightctl.capture.decode import picture, report
    from backlightctl.capture.decode.decoder import Options

    options = Options(args.mode or 0, args.count, args.ohm, args.clock_hz)
    with _progress() as stage:
        capture = formats.read(args.capture, stage("reading"))
        decoded = decoding.decode(capture, args.chip, args.wire, options, stage)
    _warn(decoded.warnings)
    if args.json and decoded.decoder.bus.roles.guessed:
        _warn([f"the wires are {decoded.decoder.bus.roles.describe()}"])
    print(json.dumps(report.as_json(decoded)) if args.json else report.as_text(decoded))
    if args.levels:
        picture.draw(decoded.decoder, args.levels)


def _list_transfers(args: Namespace) -> None:
    with _progress() as stage:
        capture = formats.read(args.capture, stage("reading"))
        bus = spi.read(capture, roles.assign(capture, args.wire), args.mode)
    width = args.word_bits or 8
    _warn(bus.check_sampling(width))
    listed: Iterator[dict[str, Any]] = (
        {
            "start_ns": int(each["start_ns"]),
            "select": int(each["select"]),
            "bits": int(each["bits"]),
            "whole": bool(each["whole"]),
            "words": bus.words(each, width, args.lsb_first).tolist(),
        }
        for each in bus.transfers
    )
    if args.json:
        found = {"wires": bus.roles.names(), "guessed": bus.roles.guessed, "mode": bus.mode}
        return print(json.dumps(found | {"transfers": list(listed)}))
    print(f"Wires: {bus.roles.describe()}")
    guessed = " (guessed)" * (args.mode is None)
    print(f"SPI mode {bus.mode}{guessed}, {bus.clock_hz() / 1e6:.4g} MHz")
    for each in listed:
        words = " ".join(f"{word:0{(width + 3) // 4}X}" for word in each["words"])
        spare = f"{' and ' * bool(words)}{each['bits'] % width} bits" * bool(each["bits"] % width)
        cut = "" if each["whole"] else " (cut short by the capture)"
        print(f"{each['start_ns'] / 1e6:12.4f} ms  cs{each['select']}  {words}{spare}{cut}")


def learn(args: Namespace) -> None:
    from backlightctl.capture.learn import board_file, layout, replay, traffic

    with _progress() as stage:
        capture = formats.read(args.capture, stage("reading"))
        stage("learning")
        bus = spi.read(capture, roles.assign(capture, args.wire), args.mode)
        _warn(bus.check_sampling(8))
        found = traffic.sort(bus)
        meaning = layout.find(found.rows, found.sizes)
        name = file_name(args.out.stem).encode("ascii", "ignore").decode()[:40] or "learnt"
        file = board_file.describe(found, meaning, name, args.mode is not None)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    args.out.write_text(file.text(), encoding="utf-8")
    for finding in file.findings:
        print(textwrap.fill(str(finding), 100, subsequent_indent="  "))
    print(f"\nwrote {args.out}")
    with _progress() as stage:
        result = replay.replay(file.text(), found, meaning, args.out, stage("replaying"))
    print(textwrap.fill(str(result), 100))
    print(f"It starts only once you uncomment `{board_file.UNCHECKED}`: see docs/captures.md.")
    if meaning.reading.unknown or result.frames_same < 0.9 * result.frames_replayed:
        raise ToolError(f"could not learn the whole frame; {args.out} says what is not understood")
