"""`python -m backlightctl.sim.emulator.recompile`: rp2040py's core, built for this Python.

Its wheel is built for Python's stable ABI, where each emulated memory access costs two attribute
look-ups. The wheel has the C sources too. Built without that limit they emulate the same, faster,
and Python prefers the result, which is put beside the wheel's own.
"""

import os
import shlex
import subprocess
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import rp2040py

_MODULES = ("_bit", "_cortex_m0_core", "_rp2040", "_simulation_clock", "_simulator")


def recompile(folder: Path) -> str:
    """Say what became of it. A failure leaves the wheel's modules in use."""
    sources = [folder / f"{name}.c" for name in _MODULES]
    linker, suffix = sysconfig.get_config_vars("LDSHARED", "EXT_SUFFIX")
    if not (linker and all(each.with_suffix(".abi3.so").exists() for each in sources)):
        return "rp2040py needs no recompiling here"
    command = [*shlex.split(linker), "-O2", "-fPIC", "-fwrapv", "-DNDEBUG"]
    command.append(f"-I{sysconfig.get_path('include')}")

    def build(source: Path) -> Path:
        built = Path(scratch, source.stem + suffix)
        subprocess.run([*command, source, "-o", built], check=True, capture_output=True, text=True)
        return built

    try:
        for source in sources:  # they may be from another version of it
            source.with_suffix(suffix).unlink(missing_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                modules = list(pool.map(build, sources))
            for built in modules:
                built.replace(folder / built.name)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "stderr", None) or error
        return f"the emulator stays slow, as rp2040py could not be recompiled: {reason}"
    return "rp2040py is recompiled for this Python"


if __name__ == "__main__":
    print(recompile(Path(rp2040py.__file__).with_name("native")))
