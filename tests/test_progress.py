import contextlib
import io
import sys
from unittest.mock import Mock

import numpy as np
import pytest
import tqdm.auto
from reference import ar_panel

from mlgssm_stats import MLGSSM
from mlgssm_stats._data import progress, store


@pytest.fixture
def results():
    values = ar_panel(np.random.default_rng(0), each=15, periods=30)[0]
    return MLGSSM(values, k_states=1, initialization="stationary").fit(n_starts=1)


def on_a_terminal(monkeypatch):
    """Where every job counts as long."""
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(store, "_MIN_VALUES_FOR_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)


@pytest.mark.parametrize(
    "work, title",
    [
        (lambda results: results.bse, "Standard errors"),
        (lambda results: results.df_model, "Counting"),
        (lambda results: results.smoothedvalues, "through the series"),
        (lambda results: results.get_forecast(2).conf_int(), "Quantiles"),
        (lambda results: results.simulate(2), "Simulating"),
    ],
)
def test_long_work_shows_a_bar_on_a_terminal(results, capsys, monkeypatch, work, title):
    on_a_terminal(monkeypatch)
    work(results)
    assert title in capsys.readouterr().err


def test_a_job_without_a_bar_has_none_within_it(results, capsys, monkeypatch):
    on_a_terminal(monkeypatch)
    monkeypatch.setattr(store, "_MIN_VALUES_FOR_BAR", np.inf)  # reading comes before the job
    results.model.select_order(2, n_starts=1, disp=False)
    assert not capsys.readouterr().err


def test_the_bootstrap_counts_its_replicates(results, capsys):
    results.bootstrap(3, disp=True)
    assert "3/3" in capsys.readouterr().err


class BrokenPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError

    def isatty(self):
        return True


def closed_file():
    with io.StringIO() as file:
        return file


@pytest.mark.parametrize("stderr", [None, closed_file(), BrokenPipe(), object()])
@pytest.mark.parametrize("disp", [None, True])
def test_a_bar_that_cannot_be_drawn_never_fails_a_job(results, monkeypatch, stderr, disp):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with contextlib.redirect_stderr(stderr):
        assert results.model.fit(n_starts=1, disp=disp).llf == results.llf
        assert len(results.bootstrap(2, disp=disp).params) == 2


def test_a_failed_drawing_leaves_the_lock_of_all_bars_free(results):
    """Otherwise tqdm's monitor waits for it, and the process hangs at its exit."""
    lock = tqdm.auto.tqdm.get_lock().th_lock
    with contextlib.redirect_stderr(BrokenPipe()):
        results.model.fit(n_starts=1, disp=True)
    with pytest.raises(RuntimeError, match="un-acquired"):
        lock.release()


def test_a_bar_is_built_only_when_it_is_shown(results, monkeypatch):
    built = Mock(wraps=tqdm.auto.tqdm)
    monkeypatch.setattr(tqdm.auto, "tqdm", built)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e6)
    results.model.fit(n_starts=1).summary()
    results.bootstrap(2, disp=False)
    assert built.call_count == 0
    results.bootstrap(2, disp=True)
    assert built.call_count == 1
