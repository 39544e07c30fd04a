"""The examples, the code in the README and the manual, and the manual's list of names."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mlgssm_stats

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ConvergenceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_prints_a_table(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert "=" * 84 in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_code_of_a_page_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), flags=re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert "MLGSSM" in names


@pytest.mark.parametrize("name", ["MLGSSM", "MLGSSMResults", "LGSSM"])
def test_every_public_member_has_a_docstring(name):
    classes = [
        c for c in getattr(mlgssm_stats, name).__mro__ if c.__module__.startswith("mlgssm_stats")
    ]
    members = {key: value for c in classes for key, value in vars(c).items() if key[0] != "_"}
    assert members and not [key for key, value in members.items() if not value.__doc__]
