"""Copy the firmware to a board that runs MicroPython, with mpremote."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from backlightctl import build
from backlightctl.client import Client
from backlightctl.errors import ToolError
from backlightctl.flash.base_image import OLDEST_MICROPYTHON
from backlightctl.link import (
    Link,
    PortError,
    SerialLink,
    board_of,
    boards_on_usb,
    find_port,
    why_not_open,
)

PROMPT_TIMEOUT_S = 10
ANSWER_TIMEOUT_S = 60
COPY_TIMEOUT_S = 600

# Ctrl-C, and Ctrl-B for the raw REPL. The second key also tells the console that this is a
# program, so that it keeps its events off the port.
_INTERRUPT = b"\x03\x02"
_INTERRUPT_EVERY_S = 0.5
_RETURN_EVERY_S = 0.2

# The new files go here first, so that a copy that is cut short leaves the old firmware whole.
_STAGE = "backlight.new"

# By the number in bits 10 to 13 of sys.implementation._mpy.
_ARCHITECTURES = {
    4: "armv6m",
    5: "armv7m",
    6: "armv7em",
    7: "armv7emsp",
    10: "xtensawin",
    11: "rv32imc",
}
_MPY_FORMAT = (6, 3)  # what our mpy-cross writes

# A board names its MCU in many ways: "RP2350-RISCV", "ESP32-PICO-D4", "ESP32-S3-FN8".
_MCU = re.compile(r"rp\d+|esp32([schp]\d+)?")

_MARK = "backlightctl:"
_PROBE = f"""
def _probe():
    import json, sys
    it = sys.implementation
    facts = [it.version[:3], getattr(it, "_mpy", 0), getattr(it, "_machine", sys.platform)]
    print("\\n{_MARK}" + json.dumps(facts))
_probe()
"""

_REMOVE = """
import os
def remove(path):
    try:
        mode = os.stat(path)[0]
    except OSError:
        return
    if mode & 0x4000:
        for name in os.listdir(path):
            remove(path + "/" + name)
        os.rmdir(path)
    else:
        os.remove(path)
"""
_CLEAR_STAGE = f"""{_REMOVE}
remove("/{_STAGE}")
"""
_INSTALL = f"""
if "lib" not in os.listdir("/"):
    os.mkdir("/lib")
remove("/{build.PACKAGE}")
os.rename("/{_STAGE}/{build.PACKAGE}", "/{build.PACKAGE}")
os.rmdir("/{_STAGE}/lib")
for name in os.listdir("/{_STAGE}"):
    os.rename("/{_STAGE}/" + name, "/" + name)
os.rmdir("/{_STAGE}")
"""


class _Lost(ToolError):
    """The port went away."""


def deploy(
    board: Mapping[str, Any], port: str | None, *, say: Callable[[str], None] = print
) -> None:
    """Replace the firmware and the board file, keep every other file, and restart the board.

    With no `port`, uses the only board on USB. `say` shows progress.
    """
    build.files(board)  # a fault in the build shows before the board is disturbed
    port = port or find_port()
    with contextlib.closing(_open(port)) as link:
        _reach_prompt(link)
    answer = _mpremote(port, ANSWER_TIMEOUT_S, "resume", "exec", _PROBE)
    try:
        arch = _check(answer, board["mcu"], port)
        files = build.files(board, arch=arch)
    except ToolError:
        with contextlib.suppress(ToolError):  # asking stopped whatever the board was running
            _mpremote(port, ANSWER_TIMEOUT_S, "resume", "reset")
        raise
    port = _soft_reset(port)
    size_kib = sum(map(len, files.values())) / 1024
    say(f"copying {len(files)} files ({size_kib:.0f} KiB, {arch}) to {port}")
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            path = Path(folder, _STAGE, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
        _mpremote(
            port,
            COPY_TIMEOUT_S,
            *("resume", "exec", _CLEAR_STAGE),
            *("fs", "cp", "-r", "-f", str(Path(folder, _STAGE)), f":/{_STAGE}", "+"),
            *("exec", _INSTALL, "reset"),
        )
    say("done; the board is restarting")


def _open(port: str) -> Link:
    return SerialLink(port, 115_200, PROMPT_TIMEOUT_S)


def _soft_reset(port: str) -> str:
    """Darken the LEDs and free the heap. Return the port's name afterwards.

    A board with a data port leaves the bus meanwhile. It may come back under other names, above
    all while a sender holds one of the old ones.
    """
    key = board_of(port) or ""
    try:
        _mpremote(port, ANSWER_TIMEOUT_S, "soft-reset")
        return port
    except _Lost:
        end_s = time.monotonic() + ANSWER_TIMEOUT_S
        while time.monotonic() < end_s:
            time.sleep(_RETURN_EVERY_S)
            # Never by its old name if it has a key: that name may have gone to its data port.
            names = boards_on_usb().get(key, []) if key else [port]
            with contextlib.suppress(PortError):
                if names:
                    _open(names[0]).close()
                    return names[0]
        raise


def _reach_prompt(link: Link) -> None:
    """Press Ctrl-C until the board shows `>>>`.

    mpremote presses it once and goes straight on. A console that takes ambient packets may read
    that as a colour, or swallow the keys that follow.
    """
    heard, due_s, end_s = b"", link.now_s(), link.now_s() + PROMPT_TIMEOUT_S
    while link.now_s() < end_s:
        if link.now_s() >= due_s:
            link.write(_INTERRUPT)
            due_s = link.now_s() + _INTERRUPT_EVERY_S
        heard = heard[-3:] + link.read(wait=True)
        if b">>> " in heard:
            return
    try:
        Client(link, PROMPT_TIMEOUT_S / 5)
    except PortError:
        raise ToolError(_no_answer(link.name)) from None
    raise ToolError(
        f"the console on {link.name} answers, but Ctrl-C does not stop it: deploy through the "
        "board's own USB port, not its UART, and stop any program that streams to that port"
    )


def _check(answer: str, mcu: str, port: str) -> str:
    """The architecture to compile for, if the board that gave `answer` will do."""
    try:
        version, mpy, machine = json.loads(answer.partition(_MARK)[2].splitlines()[0])
    except (IndexError, ValueError):
        raise ToolError(f"the board on {port} gave a garbled answer: {answer!r}") from None
    release = ".".join(map(str, version))
    found = _MCU.match(machine.rpartition(" with ")[2].lower().replace("-", ""))
    if not found or found[0] != mcu:
        raise ToolError(f'the board on {port} is a "{machine}", but the board file has an {mcu}')
    if tuple(version) < OLDEST_MICROPYTHON:
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise ToolError(f"the board has MicroPython {release}; install {oldest} or later")
    arch = _ARCHITECTURES.get(mpy >> 10 & 15)
    if (mpy & 255, mpy >> 8 & 3) != _MPY_FORMAT or arch is None:
        raise ToolError(
            f"the board's MicroPython {release} cannot load our native code (.mpy 6.3); "
            "install a stock release from 1.27 to 1.29"
        )
    return arch


def _mpremote(port: str, timeout_s: float, *commands: str) -> str:
    try:
        result = subprocess.run(
            [sys.executable, "-m", "mpremote", "connect", f"port:{port}", *commands],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},  # it prints paths, in any script
            encoding="utf-8",
            errors="replace",
            timeout=timeout_s,
        )
    except subprocess.TimeoutExpired:
        raise ToolError(_no_answer(port)) from None
    if result.returncode:
        output = result.stdout + result.stderr
        if any(sign in output for sign in ("SerialException", "Input/output error", "Errno 6]")):
            raise _Lost(
                f"lost {port}: the board was unplugged or reset. Plug it in and deploy again"
            )
        raise ToolError(_explain(port, output))
    return result.stdout


def _no_answer(port: str) -> str:
    return (
        f"no answer from MicroPython on {port}: stop any program that streams to the board, "
        "on either port; check that MicroPython is installed, and reset the board"
    )


def _explain(port: str, output: str) -> str:
    if "failed to access" in output:
        return why_not_open(port)
    if "No space left" in output or "OSError: 28" in output or "ENOSPC" in output:
        return "the board's flash is full: delete some files from it. The old firmware is intact"
    if "could not enter raw repl" in output:
        return _no_answer(port)
    last_line = output.strip().rpartition("\n")[2]
    return f"mpremote failed on {port}: {last_line}"
