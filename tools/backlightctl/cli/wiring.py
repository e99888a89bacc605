"""What `pins` says about a board file: where each wire goes."""

from typing import Any

from backlightctl.boards import Board
from backlightctl.cli.text import table

_IW_PINS = {"cs": "CSB", "fault": "FAULTB"}

# The datasheets' pin names, where they are not the board file's key in capitals.
_CHIP_PINS = {
    "iw7023": _IW_PINS,
    "iw7032": _IW_PINS,
    "lx24232": {
        "mosi": "SDI",
        "miso": "SDO",
        "cs": "CS_N",
        "mod0": "MOD_0",
        "mod1": "MOD_1",
        "vsync": "SYNC_IN",
    },
    "led7708": {
        "sck": "DCLK",
        "mosi": "DIN",
        "miso": "DOUT",
        "en": "LREN",
        "vsync": "GSSY",
        "fault": "XFLT",
    },
    "as3820": {"sck": "SCL", "mosi": "SDI", "miso": "SDO", "cs": "xCS", "fault": "xFAULT"},
    "wh5097d": {"sck": "CLK", "mosi": "Dip", "miso": "Dos", "dis": "Dis"},
}

# In a chain: the pin that only the first chip takes from the MCU.
_CHAIN_INPUT = {"lx24232": "mosi", "led7708": "mosi", "wh5097d": "dis", "as3820": "mosi"}
_NO_ENABLE_PIN = ("lx24232", "wh5097d", "as3820")

# The Pico's header pin for each GPIO that it brings out.
_PICO_HEADER = dict(
    zip(
        (*range(23), 26, 27, 28),
        (pin for pin in range(1, 35) if pin % 5 != 3 and pin != 30),
        strict=True,
    )
)


def wiring(board: Board) -> str:
    cfg = board.settings
    wires = []
    for key, value in cfg.items():
        if key.startswith("pins.") and value is not None:
            for index, gpio in enumerate(value if isinstance(value, list) else [value]):
                wires.append((gpio, key, *_far_end(cfg, key.removeprefix("pins."), index)))
    if cfg["console.uart"]:
        wires.append((cfg["console.tx"], "console.tx", "out", "RX of a serial adapter (optional)"))
        wires.append((cfg["console.rx"], "console.rx", "in", "TX of a serial adapter (optional)"))
    rows = [["GPIO", "Pico pin", "Key", "MCU", "Connect to"]]
    rows += [
        [str(gpio), str(_PICO_HEADER.get(gpio, "none")), *rest] for gpio, *rest in sorted(wires)
    ]
    rows.append(["GND", "3", "", "", "ground of the driver board"])
    is_pico = cfg["mcu"].startswith("rp")
    if not is_pico:
        rows = [[row[0], *row[2:]] for row in rows]
    notes = [
        "The MCU's pins work at 3.3 V: do not put 5 V on them.",
        f"docs/chips/{cfg['chip']}.md has the resistors and straps that the chips also need.",
    ]
    if cfg["pins.en"] is not None:
        notes.insert(0, "Pull pins.en down, so that the LEDs are dark while the MCU resets.")
    if cfg["count"] > 1 and cfg["chip"] in _CHAIN_INPUT:
        out, into = _pin_name(cfg, "miso"), _pin_name(cfg, _CHAIN_INPUT[cfg["chip"]])
        notes.insert(0, f"Each chip's {out} goes to the next chip's {into}.")
    title = f"{board.name}: {cfg['count']} x {cfg['chip']} on an {cfg['mcu']}"
    return "\n".join((title, table(rows, right=(0, 1) if is_pico else (0,)), *notes))


def _pin_name(cfg: dict[str, Any], key: str) -> str:
    return _CHIP_PINS.get(cfg["chip"], {}).get(key, key.upper())


def _far_end(cfg: dict[str, Any], key: str, index: int) -> tuple[str, str]:
    """Whether the MCU drives this wire, and what is on it."""
    name, count, chain_input = _pin_name(cfg, key), cfg["count"], _CHAIN_INPUT.get(cfg["chip"])
    direction = "in" if key in ("miso", "fault") else "out"
    if key == "vsync_in":
        return "in", "the video source's VSYNC"
    if key == "supply":
        return direction, "the LED supply's trim input, through a low-pass filter"
    if key == "en" and cfg["chip"] == "described":
        return direction, "the enable input of the LED supply, or of the chips"
    if key == "en" and cfg["chip"] in _NO_ENABLE_PIN:
        return direction, "the LED supply's enable input"
    if key == "vsync" and cfg["chip"] == "wh5097d":  # which has no such pin (§6)
        if cfg["vsync.source"] == "external":
            return "in", "the video source's VSYNC"
        return "out", "nothing: the chips have no VSYNC pin"
    if key == chain_input or (key == "cs" and not chain_input):
        chips = f"chip {index}"
    elif key == "miso" and chain_input:
        chips = f"chip {count - 1}"
    else:
        chips = "every chip" if count > 1 else "chip 0"
    if key == "vsync" and cfg["vsync.source"] not in ("generated", "multiplied"):
        direction = "in"
        if cfg["vsync.source"] == "external":
            chips += ", and the video source's VSYNC"
    return direction, f"{name} of {chips}"
