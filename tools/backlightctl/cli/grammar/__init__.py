"""Each group of commands has its arguments in a file here, which imports nothing slow."""
