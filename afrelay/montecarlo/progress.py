"""Unused."""


def report_progress(share: float) -> None:
    """Does nothing."""
