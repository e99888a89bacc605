import contextlib
import gc

import pytest
from hypothesis import HealthCheck, settings

from backlightctl.flash import base_image
from backlightctl.sim.simulator import Simulator
from helpers import rig

_SEEDED = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=10, derandomize=True, **_SEEDED)
settings.register_profile("soak", max_examples=400, **_SEEDED)  # `make soak` gives the seed
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)  # before `-m` picks tests by their markers
def pytest_collection_modifyitems(items):
    """A `test_emulated_*` file needs the MicroPython UF2. It is slow, so it starts first."""
    emulated = [item for item in items if _is_emulated(item)]
    missing = emulated and not base_image.find()
    for item in emulated:
        item.add_marker(pytest.mark.emulator)
        if missing:
            item.add_marker(pytest.mark.skip(f"no MicroPython UF2: {base_image.advice()}"))
    items.sort(key=_is_emulated, reverse=True)


def _is_emulated(item):
    return item.path.name.startswith("test_emulated_")


@pytest.fixture
def simulate():
    """Makes simulators, and closes them after the test."""
    with contextlib.ExitStack() as stack:
        yield lambda board, **options: stack.enter_context(Simulator(board, **options))


@pytest.fixture
def running(simulate):
    """Opens a shipped board, with some keys changed, in the simulator."""
    return lambda name, changes=None, **options: rig.Running(
        simulate(rig.board(name, changes), **options)
    )


def pytest_collection_finish():
    """Each simulated board is thousands of short-lived objects: collect them less often."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 100)
