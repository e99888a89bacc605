"""Protocol descriptions for the WH5097D's tests."""

import tomllib
from pathlib import Path

from backlightctl import paths
from helpers import rig

EXAMPLE = paths.BOARDS / "protocols" / "example-two-wire.toml"
BIPHASE = Path(__file__).parent / "biphase-protocol.toml"
SIBLING = Path(__file__).parent / "sibling-protocol.toml"


def description(path=EXAMPLE, changes=None):
    """As if it were the user's own, with these dotted keys changed. None takes a key out."""
    data = tomllib.loads(path.read_text()) | {"made_up": False}
    for key, value in (changes or {}).items():
        table, _, inner = key.rpartition(".")
        place = data.setdefault(table, {}) if table else data
        if value is None:
            del place[inner]
        else:
            place[inner] = value
    return data


def chain(count):
    """Board changes for a chain of this length, in one row, at its description's rate."""
    return {"count": count, "zones.rows": 1, "zones.cols": 4 * count, "drive.bus_hz": None}


def assuming(simulate, changes, **readings):
    """A running Pico board, whose chips follow these readings of the datasheet."""
    sim = simulate(rig.board("pico-wh5097d", changes))
    sim.panel.assume(**readings)
    return rig.Running(sim)


def ramp(board):
    """Show a different level in every zone, and return the levels."""
    for zone in range(len(board.bl)):
        board.bl[zone] = (0x1234 + zone * 7919) % 65000 + 16
    board.bl.show()
    board.frames(3)
    return list(board.bl)
