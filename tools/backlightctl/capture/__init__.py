"""Logic-analyser captures: reading them, decoding a known chip, and learning an unknown one."""
