"""Everything in this folder boots MicroPython on the emulated RP2040, and needs its UF2."""

from pathlib import Path

import pytest

from backlightctl.flash import base_image

FOLDER = Path(__file__).parent


@pytest.hookimpl(tryfirst=True)  # before `-m` picks tests by their markers
def pytest_collection_modifyitems(items):
    for item in items:
        if FOLDER in item.path.parents:
            item.add_marker(pytest.mark.emulator)


@pytest.fixture(scope="session", autouse=True)
def stock_uf2():
    return base_image.find() or pytest.skip(f"no MicroPython UF2: {base_image.advice()}")
