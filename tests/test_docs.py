"""The docs' examples run, their generated parts are fresh, and the notebooks are stored as nbval needs them."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import findings
import pytest
import sensitivity
import sync_docs
import tune
import verdict_text

from afrelay.experiments import published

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
    _, evidence, gallery, *_, notebook = sync_docs.rendered(folder).values()
    return evidence, gallery, "".join(json.loads(notebook)["cells"][-1]["source"])


def test_a_changed_verdict_reaches_every_page_and_text_stays_text(tmp_path):
    pages = rendered_with('Figure 7,|a| < $1,t,e,partly\n"Ours, on Figure 3",b,t,e,partly', tmp_path)
    assert all(r"| Figure 7 | \|a\| \< \$1 | partly |" in page for page in pages[::2])
    assert r"- \|a\| \< \$1: **partly**." in pages[1]
    assert ["Ours, on Figure 3" in page for page in pages] == [True, False, False]


def test_the_evidence_page_names_a_verdict_that_a_check_seed_changes(tmp_path):
    (tmp_path / "figures").mkdir()
    trials = "Figure 7,Quick,Seed 1,e,partly\nFigure 7,Quick,Seed 2,e,reproduced"
    (tmp_path / "figures/sensitivity.csv").write_text(f"source,claim,variant,evidence,verdict\n{trials}\n")
    page, *_ = rendered_with("Figure 7,Quick,t,e,reproduced", tmp_path)
    assert (
        "Seed 1**: these verdicts change, or change their reason.\n  - Figure 7: Quick. It becomes **partly**. e."
        in page
    )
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


def the_convergence_holds_but_for_two_claims():
    (row,) = claims_on("Figure 3", "higher objective")
    early, late = (float(low) for low in re.findall(r"\((\S+) to", row["evidence"]))
    judged = verdicts("Figure [3-5]", "converges|fewer"), verdicts("Figure 3", "overall")
    return early > 0 > late and judged == ({"reproduced"}, {"partly"})


def signs(row, rival, timing=""):
    """What each comparison with a rival says."""
    leads = [lead for lead in verdict_text.leads(row) if rival in lead.rival and timing in lead.timing]
    return {
        outcome.partition(", ")[2] for lead in leads for outcome in (lead.share_outcome, lead.mean_outcome)
    }


def lldm_beats_the_barrier_and_pwf_beats_ga_only_in_batches():
    (row,) = claims_on("Figure 7", "CPU")
    level = signs(*claims_on("Figure 6", "with PWF needs"), "barrier")
    found = signs(row, "barrier"), signs(row, "GA", "batches"), signs(row, "GA", "single")
    return (
        verdicts("Figure 6", "PWFI") == {"reproduced"}
        and level == {"faster", "no clear difference"}
        and found == ({"faster"}, {"faster"}, {"slower"})
    )


def lldm_is_slower_with_pwf_once_tuned():
    (row,) = claims_on("Figure 8", "CPU")
    quoted = findings.numbers(CLAIMS, TRIALS)
    closer = int(quoted["fig8_untuned"][:-1]) > int(quoted["fig8_shares"][-3:-1])
    return closer and row["verdict"].endswith("15 of 16 readings, and holds under none")


def lldm_fails_mostly_at_saddles():
    (row,) = claims_on("Section IV-A")
    failures = [int(runs) - int(done) for done, runs, _ in verdict_text.COUNT.findall(row["evidence"])]
    return sum(failures[:3]) < sum(failures[3:]) / 2


def pwfi_is_usually_optimal():
    return int(findings.numbers(CLAIMS, TRIALS)["fig4_proved"].split()[0]) > 75


# Words of each of the README's findings, and what the published tables must show for it to be true.
FINDINGS = {
    "The theory holds": theory_holds,
    "converge as fast as claimed": the_convergence_holds_but_for_two_claims,
    "LLDM beats the barrier": lldm_beats_the_barrier_and_pwf_beats_ga_only_in_batches,
    "PWF is not the fastest": lldm_is_slower_with_pwf_once_tuned,
    "can stall at saddle points": lldm_fails_mostly_at_saddles,
    "usually globally optimal": pwfi_is_usually_optimal,
}
README_FINDINGS = (
    (ROOT / "README.md").read_text("utf-8").partition("## What we found")[2].partition("\n## ")[0]
)


@pytest.mark.parametrize(("number", "words"), list(enumerate(FINDINGS)), ids=lambda each: str(each)[:20])
def test_the_readme_says_what_the_tables_show(number, words):
    sentences = re.findall(r"^- (.*)", README_FINDINGS, re.MULTILINE)
    assert len(sentences) == len(FINDINGS)
    assert words in sentences[number]
    assert FINDINGS[words](), "the README's sentence, and the gallery's caption, no longer fit figures/"


def test_the_findings_are_short():
    def words(text):
        return len(re.sub(r"<!--.*?-->|\|", "", text).split())

    assert words(README_FINDINGS) <= 250
    assert words((ROOT / "docs/claims.md").read_text("utf-8")) <= 1200


def test_the_claims_page_gives_a_reason_for_each_verdict_on_a_figure():
    table = findings.findings_table(CLAIMS)
    assert len(table.splitlines()) - 2 == len(claims_on(r"Figure \d|Section IV-A"))
    assert "See the evidence" not in table, "a verdict has changed: rewrite its reason, and its paragraph"


@pytest.mark.parametrize("figure", tune.FIGURES)
def test_each_method_has_the_best_of_equally_many_trials_and_both_times(figure):
    names, stored = tune.set_up(figure), json.loads(published.FILE.read_text("utf-8"))[figure]
    assert stored["tuned"] == tune.best_settings(figure)
    assert stored["prices"].keys() == stored["single_run_seconds"].keys() - {"auto"} == set(names["methods"])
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
    stored = {(row["source"], row["claim"]): row["verdict"].partition(":")[0] for row in CLAIMS}
    rows = [row for row in TRIALS if row["variant"] == verdict_text.BOTH_SEARCHES]
    assert {row["source"][-1] for row in rows if "Restarting search" in row["evidence"]} == set("347")
    assert all(row["verdict"].partition(":")[0] == stored[row["source"], row["claim"]] for row in rows)


def test_the_sensitivity_table_has_every_run():
    runs = {(variant, name) for variant, (names, _) in sensitivity.VARIANTS.items() for name in names}
    assert {(row["variant"], verdict_text.notebook_of(row)) for row in TRIALS} == runs
