"""Boards for tests, and a running controller on a simulated one."""

import copy

from backlightctl import boards

CHIPS = ("iw7023", "iw7032", "lx24232", "led7708", "wh5097d")


def board(name, changes=None):
    """A shipped board with these dotted keys changed; None takes a key out. Not checked."""
    data = copy.deepcopy(boards.load(name).for_simulator())
    for key, value in (changes or {}).items():
        table, _, inner = key.rpartition(".")
        place = data.setdefault(table, {}) if table else data
        if value is None:
            place.pop(inner, None)
        else:
            place[inner] = value
    return data


def start(sim):
    """`backlight.open()` at the prompt, which must end with the panel running."""
    controller = sim.load("backlight").open()
    assert controller.state == "running", controller.faults()
    return controller
