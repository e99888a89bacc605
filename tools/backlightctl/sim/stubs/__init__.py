"""MicroPython's modules and the MCU beneath them, in virtual time."""
