"""The cache on disk, tried in new processes on a copy of the kernels' folder."""

import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from mlgssm_stats import _engines
from mlgssm_stats._engines.cache import _compiled_sources

pytestmark = pytest.mark.slow

# Compiling the sweep takes seconds. This entry point goes the same way, and calls another file.
ENTRY = """
from numba import float64
from .compile import compiled
from .kalman.helper import scale

def _entry(x):
    return scale(x)

def call():
    return compiled(_entry, (float64,))(1.0)
"""
HELPER = """
from numba import njit

@njit
def scale(x):
    return 2 * x
"""
CALL = "import kernels.entry; print(kernels.entry.call())"


class Outcome(NamedTuple):
    value: float
    compiled: bool


@pytest.fixture
def kernels(tmp_path):
    folder = tmp_path / "site" / "kernels"
    source = Path(_engines.__file__).parent
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "entry.py").write_text(ENTRY)
    (folder / "kalman" / "helper.py").write_text(HELPER)
    return folder


def run(path, code=CALL):
    """Run with ``path`` as the place to import from, and every cache folder beside it."""
    caches = str(path.parent / "caches")
    places = {"NUMBA_CACHE_DIR": caches, "XDG_CACHE_HOME": caches, "HOME": caches}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],  # Python's own cache can miss an edit within a second
        env=os.environ | places | {"PYTHONPATH": str(path)},
        cwd=path.parent,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return Outcome(float(done.stdout), "compiling" in done.stderr)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def zipped(kernels):
    return Path(shutil.make_archive(kernels.parents[1] / "package", "zip", kernels.parent))


def cache_files(folder):
    return {path.name for path in folder.rglob("*.nb[ic]")}


def test_an_edit_of_an_inner_kernel_replaces_the_machine_code(kernels, tmp_path):
    assert run(kernels.parent) == Outcome(2, compiled=True)
    assert run(kernels.parent) == Outcome(2, compiled=False)
    before = cache_files(tmp_path)

    edit(kernels / "kalman/helper.py", "2 * x", "3 * x")
    assert run(kernels.parent) == Outcome(3, compiled=True)
    after = cache_files(tmp_path)
    assert len(after) == len(before)
    assert not after & before


def test_an_edit_of_the_options_compiles_anew(kernels):
    run(kernels.parent)
    edit(kernels / "compile.py", '"nogil": True', '"nogil": False')
    assert run(kernels.parent).compiled


def test_an_upgrade_under_a_running_process_leaves_no_old_code_behind(kernels):
    upgrade = (
        f"open({str(kernels / 'kalman/helper.py')!r}, 'w').write({HELPER.replace('2', '3')!r})"
    )
    assert run(kernels.parent, f"import kernels.entry; {upgrade}; {CALL}").value == 2
    assert run(kernels.parent).value == 3


def test_a_zipped_package_follows_its_sources(kernels):
    assert run(zipped(kernels)).value == 2
    edit(kernels / "kalman/helper.py", "2 * x", "3 * x")
    assert run(zipped(kernels)).value == 3


def test_a_zipped_package_runs_where_no_folder_can_be_written(kernels, tmp_path):
    (tmp_path / "caches").write_text("a file, in the way of every cache folder")
    assert run(zipped(kernels)) == Outcome(2, compiled=True)


def test_a_package_without_sources_runs_and_keeps_nothing(kernels, tmp_path):
    compileall.compile_dir(kernels, legacy=True, quiet=1)
    for path in kernels.rglob("*.py"):
        path.unlink()
    assert run(kernels.parent) == Outcome(2, compiled=True)
    assert not cache_files(tmp_path)


@pytest.mark.parametrize("pattern, kept", [("*.nbi", 0), ("*.nbi", 0.7), ("*.nbc", 0.5)])
def test_a_file_that_is_cut_short_costs_one_compile(kernels, tmp_path, pattern, kept):
    run(kernels.parent)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert run(kernels.parent) == Outcome(2, compiled=True)
    assert run(kernels.parent) == Outcome(2, compiled=False)


def test_a_damaged_file_that_cannot_be_deleted_costs_a_compile(kernels, tmp_path):
    run(kernels.parent)
    (path,) = tmp_path.rglob("*.nbi")
    path.unlink()
    path.mkdir()
    assert run(kernels.parent) == Outcome(2, compiled=True)


def test_a_full_disk_costs_one_compile(kernels):
    pytest.importorskip("resource")
    code = f"""
import resource, kernels.entry
from numba.core import event
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
with event.install_recorder("numba:compile") as record:
    kernels.entry.call()
starts = [step for _, step in record.buffer if step.is_start]
assert sum(step.data["dispatcher"].__name__ == "_entry" for step in starts) == 1
{CALL}
"""
    assert run(kernels.parent, code) == Outcome(2, compiled=True)
    assert run(kernels.parent) == Outcome(2, compiled=True)


def test_two_first_runs_leave_each_signature_its_own_code(kernels, tmp_path):
    """As in a race, each process finds the cache empty. Their files then meet in either order."""
    whole = "from kernels.entry import *; from kernels.entry import _entry; import numba\n"
    whole += "print(compiled(_entry, (numba.int64,))(3))"
    run(kernels.parent)
    first = {path: path.read_bytes() for path in tmp_path.rglob("*.nb[ic]")}
    for path in first:
        path.unlink()
    assert run(kernels.parent, whole) == Outcome(6, compiled=True)
    for path, content in first.items():
        assert not path.exists()
        path.write_bytes(content)
    assert run(kernels.parent) == Outcome(2, compiled=False)
    assert run(kernels.parent, whole) == Outcome(6, compiled=False)


def test_a_disabled_compiler_is_named(kernels, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    with pytest.raises(AssertionError, match="RuntimeError: NUMBA_DISABLE_JIT is set"):
        run(kernels.parent)


def test_the_densities_of_the_families_count_among_the_compiled_sources():
    assert {"poisson.py", "quadrature.py"} <= dict(_compiled_sources()).keys()
