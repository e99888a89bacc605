import pytest

from helpers import port_rig, rig


@pytest.fixture
def lit(simulate):
    """Opens a `port_rig.board` and lights it."""
    return lambda setup, changes=None, **options: rig.Running(
        simulate(port_rig.board(setup, changes), **options)
    ).light()
