"""Each option has one owner, so that few other files need to ask whether it is in use."""

import ast
import re
from pathlib import Path

import pytest

import mlgssm_stats

MOST_FILES = 8
PACKAGE = Path(mlgssm_stats.__file__).parent

# The names by which code can tell how an option is set. Sizes such as k_states are not listed.
SIGNS = {
    "time_effects": r"\btime_effects|has_period_means",
    "series_effects": r"series_effects|fixed_effects|'re_cov'|has_fixed_(levels|terms)"
    r"|\beffects\.(label|level|is_fixed)",
    "series_scale": r"series_scale|'scale_df'|has_fixed_terms",
    "exog_scale": r"exog_scale|structure\.volatility|'scale_coef'|scale_names",
    "exog_state": r"exog_state|state_regressors|index\.state_names",
    "exog_membership": r"exog_membership|membership_names|(is|has)_logit",
    "trend": r"\.trend\b",
    "initialization": r"\.first_state\b|(settings|self|given)\.initialization",
    "component": r"\.component\b|StatsmodelsDynamics|OPAQUE",
    "obs_cov_type": r"obs_cov_type|independent_noise",
    "shared": r"(structure|settings|self)\.shared\b",
    "series_weights": r"series_weights|\.weight is |is_weighted|weighting",
    "known_labels": r"known_labels|\.label is |n_known",
    "method='classification'": r"classifies|'classification'",
    "cov_type": r"\bcov_type|cov_options|options\.kind|is_sandwich",
}
# These have something else of that name: statsmodels' own option, and a field of a remedy.
NAMESAKES = {"cov_type": {"_single/fit.py", "_diagnosis/remedy.py"}}
# This picks the engine of a model once, so that no later stage has to ask.
CHOOSES_ENGINE = "_engines/families/methods.py"


def conditions(source):
    """Yield the text of every test of an if, a while or a filter, and of every and or or."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, (ast.If, ast.IfExp, ast.While)):
            yield ast.unparse(node.test)
        elif isinstance(node, ast.comprehension):
            yield from map(ast.unparse, node.ifs)
        elif isinstance(node, ast.BoolOp):
            yield ast.unparse(node)


@pytest.fixture(scope="module")
def conditions_by_file():
    """The terms own their options, and are left out."""
    owners = PACKAGE / "_model" / "terms", PACKAGE / "_model" / "families"
    files = (path for path in PACKAGE.rglob("*.py") if path.parent not in owners)
    return {
        str(path.relative_to(PACKAGE)): "\n".join(conditions(path.read_text("utf-8")))
        for path in files
    }


def test_every_form_of_a_condition_is_found():
    source = "if a: pass\nx = 1 if b else [y for y in z if c]\nflag = d and e\nplain = f"
    assert sorted(conditions(source)) == ["a", "b", "c", "d and e"]


@pytest.mark.parametrize("option", SIGNS)
def test_few_files_branch_on_an_option(option, conditions_by_file):
    files = sorted(
        name for name, text in conditions_by_file.items() if re.search(SIGNS[option], text)
    )
    assert len(set(files) - NAMESAKES.get(option, set()) - {CHOOSES_ENGINE}) <= MOST_FILES, files
