"""The error that the command line prints without a traceback."""


class ToolError(Exception):
    """Something the user can mend. The message names the cause and what to do."""
