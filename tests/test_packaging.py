"""The package's metadata, and what it needs installed."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.version import Version

import mlgssm_stats

ROOT = Path(__file__).parents[1]

WITHOUT_EXTRAS = """
import sys

for name in ["sklearn", "matplotlib", "dask", "distributed", "polars", "xarray", "pyarrow"]:
    sys.modules[name] = None

import mlgssm_stats

mlgssm_stats.MLGSSM(mlgssm_stats.datasets.load_fertility())
try:
    import mlgssm_stats.sklearn
except ImportError as error:
    print(error)
"""


def test_the_version_is_in_the_form_that_installers_report():
    assert str(Version(mlgssm_stats.__version__)) == mlgssm_stats.__version__


def test_the_minimum_versions_are_the_declared_floors():
    project = (ROOT / "pyproject.toml").read_text("utf-8")
    floors = dict(re.findall(r'"([\w-]+)(?:\[.*?\])?>=([\d.]+)"', project))
    del floors["setuptools"], floors["import-linter"]  # the tests run neither
    pins = dict(re.findall(r"(.+)==(.+)", (ROOT / ".ci/minimum.txt").read_text("utf-8")))
    assert {name: Version(pin) for name, pin in pins.items()} == {
        name: Version(floor) for name, floor in floors.items()
    }


def test_every_package_that_is_imported_is_declared():
    imported = set()
    for path in (ROOT / "mlgssm_stats").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    project = (ROOT / "pyproject.toml").read_text("utf-8").partition("\ntest = [")[0]
    words = re.findall(r'"([\w-]+)(?:\[(.*?)\])?>=', project.replace("scikit-learn", "sklearn"))
    declared = {name for package, extras in words for name in [package, *extras.split(",")]}
    assert imported - sys.stdlib_module_names <= declared


@pytest.mark.slow
def test_the_package_imports_without_its_extras_and_the_clusterer_says_what_to_install():
    run = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert 'pip install "scikit-learn>=1.6"' in run.stdout
