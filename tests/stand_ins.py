"""Tiny notebooks that keep the figure notebooks' contract with the command."""

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PARAMETERS = """\
realizations = 2
seed = 0
jobs = 1
scheduler = None
checkpoints = None
out = None  # a second = hides this line from papermill
powers = [0, 10]
"""

# In the working folder, `computed` logs each chunk and its process, and `hold-STEM` stalls the later chunks.
FIGURE = """\
import os, time
from pathlib import Path
from afrelay.support.parameters import check_parameters
from afrelay.experiments.montecarlo.runner import monte_carlo

check_parameters(globals())

def experiment(indices):
    with open("computed", "a") as log:
        print(stem, indices.start, os.getpid(), file=log)
    while indices.start >= 2 and os.path.exists(f"hold-{stem}"):
        time.sleep(0.05)
    return {"x": [seed + index for index in indices]}

options = dict(chunk=1, jobs=jobs, scheduler=scheduler, checkpoints=checkpoints, label=stem)
mean = monte_carlo(experiment, realizations, **options)["x"].mean()
Path(out, f"{stem}.png").write_text(f"picture of {mean}")
Path(out, f"{stem}.csv").write_text(
    f"metric,method,x,mean,low,high,count\\nsum_power,ga,0,{mean},{mean - 1},{mean + 1},{realizations}\\n"
)
Path(out, f"{stem}.claims.csv").write_text(
    f"source,claim,test,evidence,verdict\\nFigure {number},GA is slow,a test,{mean},{verdict}\\n"
)
"""


def write_notebook(path, parameters, code, title="A title"):
    cells = [
        new_markdown_cell(f"# {title}\n\nText."),
        new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        new_code_cell(code),
    ]
    model = {"name": "python3", "display_name": "Python 3", "language": "python"}
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": model}), path)
    return path


def write_figure(folder, number, verdict="reproduced", parameters=PARAMETERS, before="", after=""):
    stem = f"fig{number}_demo"
    code = f"stem, number, verdict = {stem!r}, {number}, {verdict!r}\n{before}\n{FIGURE}\n{after}"
    return write_notebook(folder / "figures" / f"{stem}.ipynb", parameters, code, f"Figure {number}: a demo")
