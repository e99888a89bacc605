"""The commands that talk to a board's console."""

import json
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from backlightctl import client, text_input
from backlightctl.cli import status_view
from backlightctl.cli.text import table
from backlightctl.client import Client, CommandError
from backlightctl.errors import ToolError

_SHOWN_EVENTS = 5


def connect(args: Namespace) -> Client:
    board = client.connect(args.port, baud=args.baud, timeout_s=args.timeout)
    if board.resumed:
        print("backlightctl: the board was at >>>; its console is running again", file=sys.stderr)
    return board


def send(args: Namespace) -> None:
    lines = _script(sys.stdin.buffer.read()) if args.words == ["-"] else [" ".join(args.words)]
    with connect(args) as board:
        board.events()  # those from before are not this command's doing
        for line in lines:
            try:
                reply = board.command(line)
            except CommandError as error:
                _print_lines(error.lines)
                raise
            _print_lines([*reply.lines, f"ok {reply.text}".rstrip()])
        with suppress(KeyboardInterrupt):
            while args.follow:
                _print_lines(board.events(0.1))


def status(args: Namespace) -> None:
    with connect(args) as board:
        if not args.watch:
            found = board.status()
            print(
                json.dumps(found, indent=2, sort_keys=True)
                if args.json
                else status_view.summary(found)
            )
            return
        with suppress(KeyboardInterrupt):  # the usual way to stop watching
            if args.json:
                _watch_json(board, args.interval)
            else:
                _watch(board, args.interval)


def bench(args: Namespace) -> None:
    with connect(args) as board:
        figures = board.bench()
    if args.json:
        print(json.dumps(figures, indent=2, sort_keys=True))
    else:
        print(table(sorted(_rows(figures))))
        print("docs/performance.md explains these, and has the emulator's to compare with.")


def _script(raw: bytes) -> list[str]:
    """Its commands. All are looked at before the first is sent, so that none runs from garbage."""
    try:
        lines = text_input.lines(raw, "one command a line")
    except text_input.NotText as error:
        raise ToolError(f"the input {error}") from None
    commands = []
    for number, line in enumerate(lines, 1):
        try:
            commands.append(client.bare_command(text_input.ODD_SPACE.sub(" ", line)))
        except ToolError as error:
            raise ToolError(f"line {number}: {error}; nothing was sent") from None
    return [command for command in commands if command]


def _watch_json(board: Client, interval_s: float) -> None:
    events = board.events()
    while True:
        print(json.dumps({**board.status(), "levels": board.levels(), "events": events}))
        events = board.events(interval_s)


def _watch(board: Client, interval_s: float) -> None:
    from rich.console import Console
    from rich.live import Live

    from backlightctl.cli.zone_view import watch_view

    console = Console()
    events: deque[str] = deque(maxlen=_SHOWN_EVENTS)
    with Live(console=console, auto_refresh=False, transient=not console.is_terminal) as live:
        while True:
            view = watch_view(board.status(), board.levels(), events, console)
            if console.is_terminal:
                live.update(view, refresh=True)
            else:
                console.print(view, "")
            events.extend(board.events(interval_s))


def _rows(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from _rows(value, f"{prefix}{key}.")
        else:
            yield prefix + key, "not measured" if value is None else str(value)


def _print_lines(lines: list[str]) -> None:
    for line in lines:
        print(line)
