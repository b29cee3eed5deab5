"""What `python -m afrelay` needs. None of it is public.

Begin at `actions.py`. It finds notebooks (`catalog`), types their parameters (`values`), runs them (`execution`,
`side_by_side`), and publishes what they wrote (`folder`, `claims_table`, `record`, `agreement`).
"""


class CommandError(Exception):
    """A failure that the command reports as a message, without a traceback."""


class KernelDiedError(CommandError):
    """A failure that need not recur, since the notebook raised nothing."""
