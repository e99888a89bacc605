"""The benchmark: `python -m backlightctl.bench`. docs/performance.md describes the method."""
