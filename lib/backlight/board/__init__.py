"""The board file: its keys, the check, and the plan that the check returns."""
