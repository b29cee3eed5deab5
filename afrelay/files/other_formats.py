"""Files that are mistaken for channel files: what each one is, and what to do with it."""

import re

from afrelay.files.contents import Refused

# How each starts. Text is in UTF-8 here, and a zip archive is PK and the names of its members.
OTHER_FORMATS = {
    rb"\Z": "an empty file",
    rb"version https://git-lfs": "a Git LFS pointer, which only stands for the file. Fetch that with `git lfs pull`",
    rb"(?i)\s*<(!doctype html|html|head|!--|\?xml)": "a web page or XML. Download the raw file, not its page",
    rb"\xd0\xcf\x11\xe0|PK .*(xl/workbook\.|content\.xml)": "a workbook. Save the sheet as CSV",
    rb"\x80\x02\x8a\nl\xfc\x9cF|PK .*/data\.pkl": "a PyTorch file. Load it there, and save it with numpy.save",
    rb"\x80[\x02-\x05]|(c[\w.]+\n\w+\n|\([dl]|[]}])(p0\n|q\0)": (
        "a pickle, which is never loaded because it can run code. Save the array with numpy.save"
    ),
    rb"# Created by Octave|# name: .*\n# type: ": "a text file from Octave. Save it there with `save -v7`",
    rb"Octave-1-[LB]": "a binary file from Octave. Save it there with `save -v7`",
    rb"\x1f\x8b": "a gzip file. Unpack it, or if it is from Octave, save it there with `save -v7`",
    rb"(?i)\s*%+ ?MatrixMarket": "a Matrix Market file. Read it with scipy.io.mmread",
    rb'[\s[]*\{\s*"|\s*\[[\s[]*("|[-+.\deE]+\s*(,|\]\s*,))': "JSON. Load it with json, and save it with numpy.save",
    rb"\s*((array|tensor)\(|\[)[\s[]*[-+.\dn]": "a printed array, which is rounded. Save it with numpy.save",
}


def other_format(found: str) -> Refused:
    return Refused(f"expected a NumPy, MATLAB, HDF5 or text file, found {found}")


def recognized(head: bytes) -> Refused | None:
    """The error for a file that starts like one of these."""
    return next(
        (other_format(found) for start, found in OTHER_FORMATS.items() if re.match(start, head)), None
    )
