"""The PC side of the backlight controller: build, deploy, talk, stream and simulate."""
