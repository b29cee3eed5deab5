"""What `python -m afrelay` needs. None of it is public."""


class CommandError(Exception):
    """A failure that the command reports as a message, without a traceback."""
