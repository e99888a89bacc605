import pytest

import console_rig


@pytest.fixture
def start(simulate):
    """Boots a board, and checks after the test that nothing went wrong behind the console."""
    started = []

    def boot(mcu="rp2040", changes=None):
        started.append(console_rig.boot(simulate(console_rig.board(mcu, changes))))
        return started[-1]

    yield boot
    for sim in started:
        assert sim.errors == []
        assert sim.panel.violations == []


@pytest.fixture
def sim(start):
    """The spi port, which is the quicker to simulate."""
    return start("rp2040", {"port": "spi"})
