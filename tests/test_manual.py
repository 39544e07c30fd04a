"""The examples, and the code, printed output, figures and links of the README and the manual."""

import re
import runpy

import pytest
from manual import PAGES, ROOT, agree, outline, run, saved_outline

import mlgssm_stats

STALE = "{} is stale. Rewrite it with `python tests/manual.py`, and check the text around it."

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ConvergenceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_prints_a_table(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert "=" * 84 in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_code_of_a_page_runs_and_gives_the_output_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = 0
    for step in run(page):
        steps += 1
        shown, image = step.block["output"], step.block["image"]
        if shown is not None and not agree(shown, step.printed):
            assert shown == step.printed, STALE.format(page.name)
        if image:
            assert step.figure, f"The code before {image} draws no figure."
            saved = saved_outline(page.parent / image)
            assert agree(saved, outline(step.figure)), STALE.format(image)
    assert steps == page.read_text("utf-8").count("```python")


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("yes, 52 steps   6 of 9 ended\nllf  285.724  -0.0001 (0.95) in 3 clusters", True),
        ("yes, 49 steps 7 of 7 finished llf 287.723 0.0000 (0.95) in 3 clusters", False),
        ("yes, 49 steps 7 of 7 finished llf 285.723 0.0000 (0.85) in 3 clusters", False),
        ("yes, 49 steps 7 of 7 finished llf 285.723 0.0000 (0.95) in 4 clusters", False),
        ("no, 49 steps 7 of 7 finished llf 285.723 0.0000 (0.95) in 3 clusters", False),
        ("yes, 49 steps 7 of 7 finished llf 285.723 0.0000 (0.95)", False),
    ],
)
def test_output_may_differ_only_in_last_digits_and_the_counts_of_the_search(printed, is_same):
    shown = "yes, 49 steps 7 of 7 finished llf 285.723 0.0000 (0.95) in 3 clusters"
    assert agree(shown, printed) == is_same


def test_the_readme_links_to_files_that_exist():
    """Sphinx checks the links of the manual, but does not read the README."""
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links and not [link for link in links if not (ROOT / link).exists()]


@pytest.mark.parametrize("name", ["MLGSSM", "MLGSSMResults", "LGSSM"])
def test_every_public_member_has_a_docstring(name):
    classes = [
        c for c in getattr(mlgssm_stats, name).__mro__ if c.__module__.startswith("mlgssm_stats")
    ]
    members = {key: value for c in classes for key, value in vars(c).items() if key[0] != "_"}
    assert members and not [key for key, value in members.items() if not value.__doc__]
