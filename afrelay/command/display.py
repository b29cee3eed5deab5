"""What a figure's notebook shows while others run beside it."""

import io
import re
import sys

from tqdm import tqdm


class NotebookLog(io.TextIOBase):
    """A notebook's stderr. Whole lines are printed above the command's progress, and the last one is kept."""

    def __init__(self, name: str) -> None:
        self.name, self.last_line = name, ""

    def write(self, text: str) -> int:
        *lines, self.last_line = [
            line.rpartition("\r")[2] for line in re.split(r"\r?\n", self.last_line + text)
        ]
        for line in lines:
            tqdm.write(line, sys.stderr)
        return len(text)

    def __str__(self) -> str:
        """Such as "fig6 40% (01:30 left)", once the bar of `monte_carlo` has an estimate."""
        bar = re.search(r"(\d+%)\|.* ([\d:]+ left)", self.last_line)
        return f"{self.name} {bar[1]} ({bar[2]})" if bar else self.name
