"""One driver a chip, and its rules for the board file. Nothing here imports `machine`."""
