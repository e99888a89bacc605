"""Two ways to run the device code without a board, and the chip models that serve both."""
