"""Run a simulated board against the wall clock, for a person or another program."""

import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from backlightctl.client import Client, CommandError
from backlightctl.errors import ToolError
from backlightctl.sim.bridges import Bridge, PtyBridge, TcpBridge
from backlightctl.sim.controls import Controls
from backlightctl.sim.link import VirtualLink

_SLICE_MS = 2
_START_MS = 3000  # the longest that a script is held back for the chips' start-up
_REPLY_S = 60


def on_ports(controls: Controls, *, link: Path | None = None, tcp_port: int | None = None) -> None:
    """Serve the consoles until `quit` or Ctrl-C. Standard input takes the bench's commands."""
    sim = controls.sim
    with ExitStack() as stack:
        stack.enter_context(_signals_finish(controls))
        bridges: dict[str, Bridge] = {}

        _boot(controls)

        def add(name: str, bridge: Bridge) -> None:
            bridges[name] = stack.enter_context(closing(bridge))

        if tcp_port is not None or (os.name != "posix" and link is None):
            add("USB console", TcpBridge(sim.usb, tcp_port or 0))
            if sim.data.connected:
                add("USB data port", TcpBridge(sim.data, tcp_port + 1 if tcp_port else 0))
        elif os.name != "posix":
            raise ToolError("--link needs pseudo-terminals, which this system lacks; use --tcp")
        else:
            add("USB console", PtyBridge(sim.usb, link))
            if sim.data.connected:
                add("USB data port", PtyBridge(sim.data, link and Path(f"{link}-data")))
            if controls.board.settings["console.uart"]:
                add("UART console", PtyBridge(sim.uart))

        def pump() -> None:
            for bridge in bridges.values():
                bridge.pump()
            if "UART console" not in bridges:
                sim.uart.read()
            while sim.events:
                controls.say(sim.events.pop(0))

        for name, bridge in bridges.items():
            controls.say(f"{name}: {bridge.name}")
        controls.say("Type bench commands here: `help` lists them, and `quit` or Ctrl-C ends.")
        _loop(controls, pump, controls.execute, scripted=False)


def in_terminal(controls: Controls) -> None:
    """Take console commands, and after a slash the bench's, until the input ends.

    From a pipe or file they run in virtual time, and the first bad bench command ends the run.
    """
    sim, scripted = controls.sim, not sys.stdin.isatty()
    with _signals_finish(controls):
        _boot(controls)
        client = Client(VirtualLink(sim, sim.usb), _REPLY_S)

        def pump() -> None:
            client.events()
            sim.uart.read()
            while sim.events:
                controls.say(sim.events.pop(0))

        def execute(line: str) -> None:
            if not line.partition("#")[0].strip():
                return
            if scripted:
                controls.say(f"> {line}")
            if line.startswith("/"):
                controls.execute(line)
                return
            try:
                reply = client.command(line)
                lines = [*reply.lines, f"ok {reply.text}".rstrip()]
            except CommandError as error:
                lines = [*error.lines, str(error)]
            pump()
            controls.say("\n".join(lines))

        if not scripted:
            controls.say("`help` lists the console's commands, `/help` the bench's. Ctrl-C ends.")
        _loop(controls, pump, execute, scripted, end_with_input=True)


def _boot(controls: Controls) -> None:
    sim = controls.sim
    sim.boot()

    def settled() -> bool:
        states = [each for each in sim.events if each.startswith("! state")]
        return sim.at_repl or (bool(states) and "starting" not in states[-1])

    with suppress(TimeoutError):
        sim.run_until(settled, _START_MS, step_us=5000)
    _mind_firmware(controls)


def _loop(
    controls: Controls,
    pump: Callable[[], None],
    execute: Callable[[str], None],
    scripted: bool,
    end_with_input: bool = False,
) -> None:
    sim, lines = controls.sim, _read_lines()
    ahead_s, last_s = 0.0, time.monotonic()
    while not controls.finished:
        pump()
        controls.report()
        if sim.clock.now >= controls.wait_until_ns:
            try:
                line = lines.get(block=scripted, timeout=0.1)
            except queue.Empty:
                if scripted:
                    continue
            else:
                if line is None:
                    controls.finished |= end_with_input
                    continue
                try:
                    execute(line)
                except ToolError as error:
                    if scripted:
                        raise
                    print(error, file=sys.stderr)
                continue
        sim.run(_SLICE_MS)
        _mind_firmware(controls)
        # Never ahead of the wall clock, and no rush to catch up after falling behind it.
        now_s = time.monotonic()
        ahead_s, last_s = max(0.0, ahead_s + _SLICE_MS / 1000 - (now_s - last_s)), now_s
        if not scripted:
            time.sleep(ahead_s)


def _mind_firmware(controls: Controls) -> None:
    sim = controls.sim
    if sim.at_repl and sim.errors:
        raise ToolError(f"the firmware has stopped: {sim.errors[-1]!r}")
    while sim.errors:
        controls.say(f"uncaught in the firmware: {sim.errors.pop(0)!r}")
    if sim.at_repl:
        notice = "the simulator has no >>> prompt: soft reset"
        controls.say(notice)
        sim.usb.take(f"\r\n{notice}\r\n".encode())
        sim.soft_reset()


def _read_lines() -> queue.SimpleQueue[str | None]:
    """Standard input's lines as they come, and None at its end."""
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read() -> None:
        # Unbuffered: a thread that waits in a buffered read makes Python abort at exit.
        with suppress(OSError), open(sys.stdin.fileno(), "rb", 0, closefd=False) as file:
            for line in file:
                lines.put(line.decode("utf-8-sig", errors="replace").strip())
        lines.put(None)

    threading.Thread(target=read, name="stdin", daemon=True).start()
    return lines


@contextmanager
def _signals_finish(controls: Controls) -> Iterator[None]:
    """End between two slices of time, so that the link is removed and a VCD file is whole."""

    def finish(*_signal: object) -> None:
        controls.finished = True

    before = {each: signal.signal(each, finish) for each in (signal.SIGINT, signal.SIGTERM)}
    if sys.platform != "win32":
        before[signal.SIGHUP] = signal.signal(signal.SIGHUP, finish)
        # As a background job, do without the terminal's input rather than be stopped for it.
        before[signal.SIGTTIN] = signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
