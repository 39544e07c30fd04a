"""Every call that a release accepted is still accepted, with the same meaning of each argument."""

import inspect
import json
import pkgutil
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest
import statsmodels
from numpy.testing import assert_allclose
from signatures import definitions, members

from mlgssm_stats import LGSSM

RELEASES = sorted((Path(__file__).parent / "data").glob("signatures_*.json"))
BY_POSITION = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
REST = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def from_text(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None"))


def breaks(old, new):
    """The parameters for which some call of the old signature fails, or changes its meaning."""
    kinds = {one.kind for one in new.parameters.values()}
    positions = [name for name, one in new.parameters.items() if one.kind in BY_POSITION]
    found = []
    for at, (name, before) in enumerate(old.parameters.items()):
        after = new.parameters.get(name)
        if before.kind in REST:
            is_kept = before.kind in kinds or before.kind is Parameter.VAR_POSITIONAL
        elif after is None:  # it may be passed on to a parent
            is_kept = Parameter.VAR_KEYWORD in kinds and (
                before.kind not in BY_POSITION
                or (Parameter.VAR_POSITIONAL in kinds and at >= len(positions))
            )
        else:
            is_kept = before.default is before.empty or before.default == after.default
            is_kept &= before.kind not in BY_POSITION or positions[at : at + 1] == [name]
        found += [name] * (not is_kept)
    needed = [one for one in new.parameters.values() if one.default is one.empty]
    return found + [p.name for p in needed if p.kind not in REST and p.name not in old.parameters]


def released_signature(entry, member):
    """None for an attribute, and for a member that the installed library does not have."""
    if entry is None or entry.startswith("("):
        return entry and from_text(entry)
    inherited = getattr(pkgutil.resolve_name(entry), member, None)
    return inspect.signature(inherited) if inspect.isroutine(inherited) else None


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_public_member_keeps_its_signature(release):
    pytest.importorskip("sklearn")
    defined, faults = definitions(), {}
    for qualified, entry in json.loads(release.read_text("utf-8")).items():
        name, _, member = qualified.partition(".")
        is_inherited = bool(entry) and not entry.startswith("(")
        if member and member not in members(defined[name]):
            if not is_inherited:
                faults[qualified] = "gone"
        elif old := released_signature(entry, member):
            new = inspect.signature(getattr(defined[name], member) if member else defined[name])
            if broken := breaks(old, new):
                faults[qualified] = broken
    if statsmodels.__version__.startswith("0.14"):  # whose scalar=None warns of becoming True
        faults.pop("LGSSMResults.wald_test_terms", None)
    assert not faults


@pytest.mark.parametrize(
    "new, broken",
    [
        ("(a, b=1, c=2, *, d=3, e=4)", []),
        ("(a, *args, **kwargs)", []),
        ("(a, *args, c=2, **kwargs)", ["c"]),
        ("(a, c=2, b=1, *, d=3)", ["b", "c"]),
        ("(a, b=5, c=2, *, d=3)", ["b"]),
        ("(a, b=1, c=2)", ["d"]),
        ("(a, b=1, c=2, *, d=3, e)", ["e"]),
    ],
)
def test_the_comparison_sees_each_kind_of_break(new, broken):
    assert breaks(from_text("(a, b=1, c=2, *, d=3)"), from_text(new)) == broken


def test_the_anchor_and_the_regressors_may_be_given_by_position():
    rng = np.random.default_rng(0)
    y, x, future = rng.normal(size=40), rng.normal(size=40), rng.normal(size=(3, 1))
    shocks, first = np.ones((3, 1)), np.ones(1)
    for regressors in ({"exog": x}, {"exog_state": x}, {"exog_scale": x}):
        model = LGSSM(y, 1, **regressors)
        params = np.full(len(model.param_names), 0.5)
        assert_allclose(
            model.simulate(params, 3, shocks, shocks, first, "end", None, future),
            model.simulate(params, 3, shocks, shocks, first, anchor="end", exog=future),
        )
        results = model.smooth(params)
        assert_allclose(
            results.simulate(3, shocks, shocks, first, "end", None, future),
            results.simulate(3, shocks, shocks, first, anchor="end", exog=future),
        )
        assert_allclose(
            results.get_prediction(38, 42, False, "predicted", False, None, future).predicted_mean,
            results.get_prediction(38, 42, exog=future).predicted_mean,
        )
        assert_allclose(
            model.impulse_responses(params, 3, 0, True, True, "end", future),
            model.impulse_responses(
                params, 3, orthogonalized=True, cumulative=True, anchor="end", exog=future
            ),
        )
