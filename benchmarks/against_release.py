"""Compare this checkout with an earlier revision, through the public API.

At given parameters the two must agree to rounding, default fits must end no lower, and files that
the revision saved must load whole. The exit status is 1 if they do not.

python benchmarks/against_release.py [REVISION] [--keep FOLDER] [--only TEXT] [--speed]
"""

import argparse
import hashlib
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = ROOT / "benchmarks" / "release_check"
sys.path.insert(0, str(SCRIPTS))

from compare import report  # noqa: E402
from models import CASES  # noqa: E402
from record import folder_of  # noqa: E402
from timing import TASKS  # noqa: E402

RELEASE = "0543b7e"
SLOWER = 1.1  # a ratio of best times that is more than noise, on an idle machine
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


def compare_results(folder, scratch, names):
    # Kept outputs hold only for the scripts that made them.
    scripts = b"".join((SCRIPTS / name).read_bytes() for name in ("models.py", "record.py"))
    old_root = folder / f"outputs-{hashlib.sha256(scripts).hexdigest()[:12]}"
    new_root = scratch / "new"
    missing = [name for name in names if not (folder_of(old_root, name) / "record").exists()]
    for version, tree, wanted in (("old", folder / "tree", missing), ("new", ROOT, names)):
        if wanted:
            print(f"Running {len(wanted)} models under the {version} version", file=sys.stderr)
            command = [sys.executable, SCRIPTS / "record.py", version, tree, old_root, new_root]
            subprocess.run([*command, *wanted], env=ENVIRONMENT, check=True)

    def read(root, name):
        return pickle.loads((folder_of(root, name) / "record").read_bytes())

    return report(CASES, {name: (read(old_root, name), read(new_root, name)) for name in names})


def ask(worker, task):
    print(task, file=worker.stdin, flush=True)
    answer = worker.stdout.readline()
    if not answer:
        raise RuntimeError(f"The process that timed {task!r} ended.")
    return [float(word) for word in answer.split()]


def best_times(workers, task, repeats):
    """Milliseconds of the old and the new version, which take turns so that load falls on both.

    Load only ever adds time, so an apparent slowdown gets up to three times the turns to vanish.
    """
    for worker in workers:
        ask(worker, task)  # to warm up
    best = np.full((2, 2), np.inf)
    for turn in range(3 * repeats):
        for version in (turn % 2, 1 - turn % 2):
            best[version] = np.minimum(best[version], ask(workers[version], task))
        old, new = 1e3 * (best[:, 0] - best[:, 1])
        if turn + 1 >= repeats and new <= SLOWER * old:
            break
    return old, new


def compare_speed(folder, names, repeats):
    passed = True
    with ExitStack() as stack:
        workers = []
        for tree in (folder / "tree", ROOT):
            command = [sys.executable, SCRIPTS / "timing.py", tree]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            workers.append(stack.enter_context(subprocess.Popen(command, text=True, **pipes)))
        print(f"{'Best time':<32}{'old, ms':>10}{'new, ms':>10}{'new / old':>11}")
        for name in names:
            old, new = best_times(workers, name, repeats)
            is_slower = new > SLOWER * old
            passed &= not is_slower
            remark = "  SLOWER" if is_slower else ""
            print(f"{name:<32}{old:>10.3f}{new:>10.3f}{new / old:>11.2f}{remark}", flush=True)
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision", nargs="?", default=RELEASE)
    parser.add_argument("--keep", type=Path, help="keep the revision and its outputs here")
    parser.add_argument("--only", default="", help="models or timings with this in their name")
    parser.add_argument("--speed", action="store_true", help="compare times instead of results")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each timing")
    arguments = parser.parse_args()
    known = TASKS if arguments.speed else CASES
    names = [name for name in known if arguments.only.lower() in name.lower()]
    if not names:
        parser.error(f"--only matches none of: {'; '.join(known)}")

    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        folder = extract(arguments.revision, (arguments.keep or scratch).resolve())
        if arguments.speed:
            return compare_speed(folder, names, arguments.repeats)
        return compare_results(folder, scratch, names)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
