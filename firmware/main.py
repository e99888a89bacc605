"""Opens the board and serves the console. Ctrl-C leaves it for the REPL; frames go on."""

from backlight import console, stream

if stream.data_port:
    stream.data_port.open()
console.serve()
