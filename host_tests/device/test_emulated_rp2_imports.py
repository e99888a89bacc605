"""What makes an RP2's imports quick must not change what they find."""

import pytest

from backlightctl.sim.emulator import Emulator
from helpers import rig


@pytest.fixture(scope="module")
def pico():
    files = {"lib/json.py": b"from ujson import *\nMINE = 42\n"}
    pico = Emulator(rig.board("pico-iw7023"), files=files)
    pico.boot()
    return pico


def test_a_file_that_extends_a_built_in_module_is_still_found(pico):
    assert pico.repl("import json, sys; print(json.MINE, sys.path)") == (
        "42 ['', '.frozen', '/lib']\n"
    )
