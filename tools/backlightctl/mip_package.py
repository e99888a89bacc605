"""Write package.json for `mpremote mip install`: `python -m backlightctl.mip_package`."""

import json

from backlightctl import device_code, paths

PATH = paths.LIB.parent / "package.json"


def text() -> str:
    """The URLs are relative, so the file works from a checkout and from wherever it is hosted."""
    names = sorted(
        path.relative_to(paths.LIB).as_posix() for path in paths.LIB.glob("backlight/**/*.py")
    )
    urls = ",\n".join("    " + json.dumps([name, f"lib/{name}"]) for name in names)
    version = json.dumps(device_code.load("backlight").__version__)
    return f'{{\n  "version": {version},\n  "urls": [\n{urls}\n  ]\n}}\n'


if __name__ == "__main__":
    PATH.write_text(text(), encoding="utf-8", newline="\n")
    print(f"wrote {PATH}")
