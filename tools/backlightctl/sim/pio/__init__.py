"""The RP2's PIO, exact to the clock. The stubs and the emulator each wire up a `Block`."""
