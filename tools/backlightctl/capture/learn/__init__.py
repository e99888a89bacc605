"""`backlightctl learn`: from a capture of an unknown board to a `chip = "described"` board file.

traffic.py tells frames from start-up, layout.py finds the levels and the checksum in the frames,
board_file.py writes that down, and replay.py tries the result in the simulator.
"""
