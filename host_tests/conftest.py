import contextlib

import pytest
from hypothesis import HealthCheck, settings

import rig
from backlightctl.sim.simulator import Simulator

_SEEDED = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=10, derandomize=True, **_SEEDED)
settings.register_profile("soak", max_examples=400, **_SEEDED)  # `make soak` gives the seed
settings.load_profile("quick")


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
