"""Opens the board and serves the console. Ctrl-C leaves it for the REPL; frames go on."""

from backlight import console

console.serve()
