"""The site's build and check on a few small pages."""

import base64
import io
import re
import select
import shutil
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import nbformat
import pytest
from matplotlib.image import imsave
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import afrelay
import afrelay.experiments

ROOT = Path(__file__).parents[1]
SOUND = r"""# Home
$\mathbf{H}^\dagger$, `$HOME`, [code](tool.py), [a folder](data),
[a table](data/a.csv), [files](docs/api.md#files), [(4)](notebooks/recipes/a.ipynb#cell-id=eq-4)
"""
FAULTY = r"""# Faulty
$\nosuchcommand$, $x^a^b$, $\frac{1}{$, <a href="absent.html">a</a>, <a href="api.html#absent">b</a>

left $over

<p><img src="absent.png"> <img src="http://127.0.0.1:PORT/other.png"> text</p>
"""


def recipe():
    """A notebook with a numbered equation and a stored plot."""
    picture = io.BytesIO()
    imsave(picture, [[0.0]])
    plot = new_output("display_data", {"image/png": base64.b64encode(picture.getvalue()).decode()})
    question = new_markdown_cell("# Is 1 < 2?\n\n$$\nx \\tag{4}\n$$", id="eq-4")
    language = {"language_info": {"name": "python"}}
    return new_notebook(cells=[question, new_code_cell(outputs=[plot])], metadata=language)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    if find_spec("myst_nb") is None:
        pytest.skip("Sphinx is not installed: run make site")
    root = tmp_path_factory.mktemp("site")
    files = {"README.md": SOUND, "docs/api.md": "# API\n## Files", "tool.py": "a = '<b>'", "data/a.csv": "1"}
    files["docs/recipes.md"] = (ROOT / "docs/recipes.md").read_text("utf-8").partition("| Question")[0]
    for name, text in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text)
    (root / "docs/faulty.md").write_text(FAULTY)
    (root / "notebooks/recipes").mkdir(parents=True)
    nbformat.write(recipe(), root / "notebooks/recipes/a.ipynb")
    command = [sys.executable, "-m", "sphinx", "-q", "-c", ROOT / "docs/site", root, root / "build/site"]
    warnings = subprocess.run(command, check=True, capture_output=True, text=True).stderr.splitlines()
    assert any("no page matches docs/gallery.md" in line for line in warnings)
    assert [line for line in warnings if "no page matches" not in line] == []
    return root / "build/site"


def test_the_site_has_the_whole_reference_and_shows_sources(site):
    reference = (site / "docs/api.html").read_text("utf-8")
    assert [
        name
        for module in (afrelay, afrelay.experiments)
        for name in module.__all__
        if callable(getattr(module, name))
        if f'id="{module.__name__}.{name}"' not in reference
    ] == []
    assert 'href="source/tool.py.html"' in (site / "index.html").read_text("utf-8")
    assert "&lt;b&gt;" in (site / "source/tool.py.html").read_text("utf-8")


def test_a_link_to_an_equations_cell_leads_to_the_equation(site):
    assert 'href="notebooks/recipes/a.html#eq-4"' in (site / "index.html").read_text("utf-8")
    assert (site / "notebooks/recipes/a.html").read_text("utf-8").count('id="eq-4"') == 1


def test_the_gallery_shows_a_recipes_plot_and_its_question_as_text(site):
    card = r'<a href="../notebooks/recipes/a.html"><img [^>]*image/png[^>]*>Is 1 &lt; 2\?</a>'
    assert re.search(card, (site / "docs/recipes.html").read_text("utf-8"))


def test_the_page_of_recipes_lists_each_by_its_question():
    listed = re.findall(r"\[(.*?)\]\(\.\./(.*?)\)", (ROOT / "docs/recipes.md").read_text("utf-8"))
    recipes = sorted(ROOT.glob("notebooks/recipes/*.ipynb"), key=lambda path: int(path.name.split("_")[0]))
    assert [ROOT / name for _, name in listed] == recipes
    for question, name in listed:
        assert nbformat.read(ROOT / name, as_version=4).cells[0].source.startswith(f"# {question}\n")


@pytest.mark.skipif(shutil.which("chromium") is None, reason="Chromium is not installed")
def test_the_check_finds_each_kind_of_fault_and_no_other(site):
    with socket.create_server(("127.0.0.1", 0)) as other:
        page, port = site / "docs/faulty.html", other.getsockname()[1]
        page.write_text(page.read_text("utf-8").replace("PORT", str(port)), "utf-8")
        done = subprocess.run(
            [sys.executable, ROOT / "tools/check_site.py", site], capture_output=True, text=True
        )
        assert select.select([other], [], [], 0)[0] == []  # the request was blocked
    assert done.returncode == 1
    assert sorted(line.removeprefix("docs/faulty.html: ") for line in done.stdout.splitlines()[:-1]) == [
        "broken anchor: docs/api.html#absent",
        "broken image: absent.png",
        f"broken image: http://127.0.0.1:{port}/other.png",
        "broken link: docs/absent.html",
        r"formula has an error: \nosuchcommand",
        "formula has an error: x^a^b",
        r"formula not rendered: \(\frac{1}{\)",
        "missing: docs/absent.png",
        "raw formula: left $over",
        f"request to another host: http://127.0.0.1:{port}/other.png",
    ]
