"""Another revision of the package, taken out of git."""

import os
import subprocess
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE, RELEASE = "0543b7e", "dc3309b"
# The matrices are tiny, so the threads of BLAS only get in the way.
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def git(*arguments):
    return subprocess.check_output(["git", "-C", ROOT, *arguments], text=True).strip()


def extract(revision, keep):
    """The folder of a revision under ``keep``, with its package in ``tree``."""
    commit = git("rev-parse", "--verify", f"{revision}^{{commit}}")
    folder = keep / commit[:12]
    if not (folder / "tree").exists():
        folder.mkdir(parents=True, exist_ok=True)
        git("archive", "--output", folder / "tree.zip", commit, "mlgssm_stats")
        with zipfile.ZipFile(folder / "tree.zip") as archive:
            archive.extractall(folder / "unfinished")
        (folder / "unfinished").rename(folder / "tree")
    return folder
