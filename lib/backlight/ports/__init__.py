"""Ports play what drivers describe. They know wires and time, and no chip."""
