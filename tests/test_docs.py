"""The docs' examples run, their generated parts are fresh, and the notebooks are stored as nbval needs them."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import sync_docs
import tune
from verdict_text import COMPARISON

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    page.name: EXAMPLE.findall(page.read_text("utf-8"))
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
CLAIMS = sync_docs.read(ROOT / "figures/claims.csv")
NOTEBOOKS = sorted(p for p in ROOT.glob("notebooks/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts)


@pytest.mark.parametrize("page", sorted(name for name, blocks in PAGES.items() if blocks))
def test_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(PAGES[page]), "utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def figures_were_rerun():
    """`make figures` leaves the docs alone, and its CPU times are never quite the committed ones."""
    command = ["git", "diff", "--quiet", "HEAD", "--", "figures"]
    return (
        bool(shutil.which("git")) and subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 1
    )


def test_generated_parts_are_fresh():
    stale = [
        page.name for page, content in sync_docs.rendered().items() if page.read_text("utf-8") != content
    ]
    if stale and figures_were_rerun():
        pytest.skip("figures/ has uncommitted results, which `make docs` would copy to the docs")
    assert not stale, "run make docs"


def rendered_with(claims, folder):
    for name in (*sync_docs.PAGES, "notebooks/figures/fig7_bmac_sum_rate.ipynb"):
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        shutil.copy(ROOT / name, folder / name)
    (folder / "figures").mkdir(exist_ok=True)
    (folder / "figures/claims.csv").write_text(f"source,claim,test,evidence,verdict\n{claims}\n")
    page, gallery, *_, notebook = sync_docs.rendered(folder).values()
    return page, gallery, "".join(json.loads(notebook)["cells"][1]["source"])


def test_a_changed_verdict_reaches_every_page_and_text_stays_text(tmp_path):
    pages = rendered_with('Figure 7,|a| < $1,t,e,partly\n"Ours, on Figure 3",b,t,e,partly', tmp_path)
    assert all(r"| Figure 7 | \|a\| \< \$1 | partly |" in page for page in pages[::2])
    assert r"- \|a\| \< \$1: **partly**." in pages[1]
    assert ["Ours, on Figure 3" in page for page in pages] == [True, False, False]


def test_the_claims_page_names_a_verdict_that_a_check_seed_changes(tmp_path):
    (tmp_path / "figures").mkdir()
    trials = "Figure 7,Quick,Seed 1,e,partly\nFigure 7,Quick,Seed 2,e,reproduced"
    (tmp_path / "figures/sensitivity.csv").write_text(f"source,claim,variant,evidence,verdict\n{trials}\n")
    page, *_ = rendered_with("Figure 7,Quick,t,e,reproduced", tmp_path)
    assert "Seed 1**: these verdicts change.\n  - Figure 7: Quick. It becomes **partly**. e." in page
    assert "Seed 2**: no verdict changes." in page


def claims_on(source, text=""):
    rows = [row for row in CLAIMS if re.fullmatch(source, row["source"]) and re.search(text, row["claim"])]
    assert rows, (source, text)
    return rows


def verdicts(source, text=""):
    return {row["verdict"].partition(":")[0] for row in claims_on(source, text)}


def outcomes(source):
    """How LLDM with PWF fares against each rival."""
    (row,) = claims_on(source, "LLDM with PWF needs")
    return {found[0]: found[4] for found in COMPARISON.findall(row["evidence"])}


def theory_holds():
    theory = r"Theorem \d|Corollary \d|Equation \d+|Remark \d|Section IV-[CD].*"
    return verdicts(theory) == {"reproduced"} and verdicts("Lemma 1") == {"misprint"}


def the_higher_objective_is_gone():
    (row,) = claims_on("Figure 3", "higher objective")
    early, late = (float(low) for low in re.findall(r"\((\S+) to", row["evidence"]))
    return early > 0 > late and verdicts("Figure [3-5]", "converges|fewer|overall") == {"reproduced"}


def lldm_leads_at_maximizing_the_rate():
    (row,) = claims_on("Figure 7", "CPU")
    narrowly = int(re.findall(r"LLDM with GA in (\d+)%", row["evidence"])[0]) < 67
    return narrowly and verdicts("Figure [67]") == verdicts("Figure 8", "similar") == {"reproduced"}


def lldm_is_slower_with_pwf():
    return (
        verdicts("Figure 8", "CPU") == {"not reproduced"} and outcomes("Figure 8")["LLDM with GA"] == "slower"
    )


def lldm_converges_but_at_saddles_and_low_targets():
    rows = sync_docs.read(ROOT / "figures/lldm_convergence.csv")
    rows = [row for row in rows if row["metric"] == "converged_without_saddles"]
    short = [(row["method"], row["x"]) for row in rows if float(row["mean"]) < 0.85]
    at_saddles = verdicts("Ours, on Section IV-A") == {"not reproduced"}
    return short == [("Figure 8", "1")] and at_saddles and verdicts("Section IV-A") == {"partly"}


def the_barrier_and_the_seed_matter():
    trials = sync_docs.read(ROOT / "figures/sensitivity.csv")
    published = {(row["source"], row["claim"]): row["verdict"] for row in CLAIMS}
    seeds = [
        row for row in trials if row["variant"].startswith("Seed") and row["source"].startswith("Figure")
    ]
    changed = {row["source"] for row in seeds if row["verdict"] != published[row["source"], row["claim"]]}
    barriers = {found for rival, found in outcomes("Figure 8").items() if "barrier" in rival}
    return changed == {"Figure 3", "Figure 5", "Figure 8"} and len(barriers) == 2


# Words of each of the README's sentences, and what the published tables must show for it to be true.
FINDINGS = {
    "the derivations hold in our numerical checks, but for a misprint in Lemma 1": theory_holds,
    "converge as fast as the paper says (Figures 3 to 5), but PWF's higher objective": the_higher_objective_is_gone,
    "names at maximizing the rate (Figures 6 and 7)": lldm_leads_at_maximizing_the_rate,
    "(Figure 8) that lead is not reproduced: LLDM is slower with PWF than with GA": lldm_is_slower_with_pwf,
    "nearly always converges, except at": lldm_converges_but_at_saddles_and_low_targets,
    "a close verdict on each of Figures 3, 5 and 8": the_barrier_and_the_seed_matter,
}


@pytest.mark.parametrize(("number", "words"), list(enumerate(FINDINGS)), ids=lambda each: str(each)[:20])
def test_the_readme_says_what_the_tables_show(number, words):
    section = (ROOT / "README.md").read_text("utf-8").partition("## What we found")[2].partition("\n## ")[0]
    sentences = re.findall(r"^- (.*)", section, re.MULTILINE)
    assert len(sentences) == len(FINDINGS)
    assert words in sentences[number]
    assert FINDINGS[words](), "the README's sentence, and the gallery's caption, no longer fit figures/"


@pytest.mark.parametrize("figure", tune.FIGURES)
def test_each_notebook_holds_the_best_of_equally_many_trials(figure):
    names = tune.set_up(figure)
    assert names["tuned"] == tune.best_settings(figure)
    assert names["prices"].keys() == set(names["methods"])
    trials = Counter(row["method"] for row in sync_docs.read(tune.TABLE) if row["figure"] == figure)
    assert trials == {method: 12 for method in names["methods"] if method != "pwfi"}


def test_every_theorem_and_figure_has_a_verdict():
    sources = {row["source"] for row in CLAIMS}
    assert {f"Theorem {n}" for n in range(1, 7)} | {"Corollary 1", "Corollary 2"} <= sources
    assert {f"Figure {n}" for n in range(3, 9)} <= sources


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_with_printed_output(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells)
    assert {output.get("name") for cell in cells for output in cell["outputs"]} - {None} == {"stdout"}


def test_what_the_claims_page_says_of_other_choices_is_in_the_sensitivity_table():
    rows = sync_docs.read(ROOT / "figures/sensitivity.csv")
    rows = [
        row for row in rows if row["source"][-1] in "67" and row["claim"].startswith("LLDM with PWF needs")
    ]
    unclear = [row for row in rows if row["variant"].startswith("Barzilai") or "L-BFGS" in row["claim"]]
    assert [row["verdict"] for row in unclear] == ["partly"] * 4
