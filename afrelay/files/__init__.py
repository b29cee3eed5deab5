"""Channels in, and results in and out.

Begin at `load_channel` in `channels.py`, or at `save_result` and `load_result` in `results.py`. Both read through
`opening`, which picks a reader by the file's content: `numpy_formats`, `hdf5`, `mat_*` or `text_*`, or else says
which other format it is. `arranging` puts a channel's axes and cells in order, `complex_parts` joins its
parts, and `result_record` lists what a result file holds.
"""

from afrelay.files.channels import load_channel
from afrelay.files.results import load_result, save_result

__all__ = ["load_channel", "load_result", "save_result"]
