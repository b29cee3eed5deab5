"""The docs' examples run, their generated parts are fresh, and the notebooks are stored as nbval needs them."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import sensitivity
import sync_docs
import tune
import verdict_text

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    page.name: EXAMPLE.findall(page.read_text("utf-8"))
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
CLAIMS = sync_docs.read(ROOT / "figures/claims.csv")
TRIALS = sync_docs.read(ROOT / "figures/sensitivity.csv")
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


def theory_holds():
    theory = r"Theorem \d|Corollary \d|Equation \d+|Remark \d|Section IV-[CD].*"
    return verdicts(theory) == {"reproduced"} and verdicts("Lemma 1") == {"misprint"}


def the_higher_objective_is_gone():
    (row,) = claims_on("Figure 3", "higher objective")
    early, late = (float(low) for low in re.findall(r"\((\S+) to", row["evidence"]))
    seeds = [r["verdict"] for r in TRIALS if r["claim"] == row["claim"] and r["variant"].startswith("Seed")]
    return (
        early > 0 > late
        and "reproduced" in seeds
        and verdicts("Figure [3-5]", "converges|fewer|overall") == {"reproduced"}
    )


def lldm_leads_at_maximizing_the_rate_but_not_against_lbfgs():
    (row,) = claims_on("Figure 7", "CPU")
    narrowly = int(re.findall(r"LLDM with GA in (\d+)%", row["evidence"])[0]) < 67
    seeds = [r["verdict"] for r in TRIALS if r["variant"][:4] == "Seed" and r["source"] == "Figure 7"]
    narrowly &= seeds.count("partly") == 1
    lbfgs = [row["evidence"] for row in TRIALS if re.search("with PWF needs.*L-BFGS", row["claim"])]
    beaten = [int(re.findall(r"by CPU time, (\d+)%", text)[0]) < 50 for text in lbfgs]
    return narrowly and verdicts("Figure [67]") == {"reproduced"} and beaten == [True] * 3


def lldm_is_slower_with_pwf_once_tuned():
    quoted = verdict_text.headlines(CLAIMS, TRIALS)
    shares = [int(quoted[f"fig8_{name}"][:-1]) for name in ("warm", "restarting", "untuned_restarting")]
    judged = verdicts("Figure 8", "similar"), verdicts("Figure 8", "CPU")
    return judged == ({"reproduced"}, {"not reproduced"}) and max(shares[:2]) < 45 < shares[2] < 62


def lldm_fails_mostly_at_saddles():
    (row,) = claims_on("Section IV-A")
    failures = [int(runs) - int(done) for done, runs, _ in verdict_text.COUNT.findall(row["evidence"])]
    return sum(failures[:3]) < sum(failures[3:]) / 2


def the_bound_is_tight():
    def means(source, designer):
        (row,) = claims_on(source, f"bound and {designer}")
        return [float(found[1][:-1]) for found in verdict_text.GAP.findall(row["evidence"])]

    gaps = means("Ours, on Figure 4", "PWFI"), means("Ours, on Figure 6", "the default")
    return min(gaps[0] + gaps[1]) >= 0 and max(gaps[0]) <= 0.05 and max(gaps[1]) <= 0.3


# Words of each of the README's findings, and what the published tables must show for it to be true.
FINDINGS = {
    "the derivations hold in our numerical checks": theory_holds,
    "it is gone on our draws, and lasts on some other seeds": the_higher_objective_is_gone,
    "is faster than the rivals that the paper names": lldm_leads_at_maximizing_the_rate_but_not_against_lbfgs,
    "PWF's lead is not reproduced": lldm_is_slower_with_pwf_once_tuned,
    "Most failures are at saddles": lldm_fails_mostly_at_saddles,
    "proves PWFI's design globally optimal": the_bound_is_tight,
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


def test_a_figure_with_one_line_search_has_the_same_verdicts_with_both():
    published = {(row["source"], row["claim"]): row["verdict"] for row in CLAIMS}
    rows = [row for row in TRIALS if row["variant"] == verdict_text.BOTH_SEARCHES]
    assert {row["source"][-1] for row in rows if "Restarting search" in row["evidence"]} == set("3467")
    assert [row["verdict"] for row in rows] == [published[row["source"], row["claim"]] for row in rows]


def test_the_sensitivity_table_has_every_run():
    runs = {(variant, name) for variant, (names, _) in sensitivity.VARIANTS.items() for name in names}
    assert {(row["variant"], verdict_text.notebook_of(row)) for row in TRIALS} == runs
