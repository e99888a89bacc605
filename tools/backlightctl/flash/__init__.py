"""Putting a build on a board: as one UF2, or through mpremote."""
