"""One package a chip. Nothing here imports `machine`."""

# A board file's `chip`, and its package
PACKAGES = {
    "as3820": "chips.as3820",
    "described": "chips.described",
    "iw7023": "chips.iw",
    "iw7032": "chips.iw",
    "led7708": "chips.led7708",
    "lx24232": "chips.lx24232",
    "wh5097d": "chips.wh5097d",
}
