"""Recompiling rp2040py, with tiny sources in place of its own."""

import shutil
import sysconfig

import pytest

from backlightctl.sim.emulator.recompile import recompile

NAMES = ("_bit", "_cortex_m0_core", "_rp2040", "_simulation_clock", "_simulator")
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
LINKER = (sysconfig.get_config_var("LDSHARED") or "none").split()[0]


@pytest.mark.skipif(not shutil.which(LINKER), reason="no C compiler")
def test_all_modules_are_built_or_none(tmp_path):
    assert "needs no" in recompile(tmp_path)
    for name in NAMES:
        (tmp_path / f"{name}.abi3.so").touch()
        (tmp_path / f"{name}.c").write_text("int answer = 42;")
    assert "is recompiled" in recompile(tmp_path)
    assert {path.name for path in tmp_path.glob(f"*{SUFFIX}")} == {name + SUFFIX for name in NAMES}
    (tmp_path / "_rp2040.c").write_text("#error broken")
    assert "broken" in recompile(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2 * len(NAMES)
