"""Time whole jobs on one thread, in this checkout and in another revision, turn by turn.

    python benchmarks/jobs.py [REVISION] [--data FOLDER] [--only TEXT] [--repeats 3] [--keep FOLDER]

FOLDER holds income.csv, long (series, time, income); without it that job is left out. The exit
status is 1 if a job ends at a lower log-likelihood than in the other revision.
"""

import argparse
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parent / "release_check"
sys.path.insert(0, str(SCRIPTS))

from revision import ENVIRONMENT, RELEASE, ROOT, extract  # noqa: E402
from timing import JOBS, NEEDS_DATA  # noqa: E402

SAME_LLF = 1e-3
LONG = 200.0  # seconds; such a job is run once only, since compiling and noise are little beside it


def ask(worker, job):
    """Its seconds, and the log-likelihoods that it reached."""
    print(job, file=worker.stdin, flush=True)
    answer = worker.stdout.readline()
    if not answer:
        raise RuntimeError(f"The process that timed {job!r} ended.")
    seconds, *llf = map(float, answer.split())
    return seconds, llf


def best_runs(workers, job, repeats):
    """The fastest run of each version. They take turns, so that load falls on both."""
    runs = [[ask(worker, job)] for worker in workers]  # these may have had to compile
    for _ in range(repeats):
        for worker, own in zip(workers, runs, strict=True):
            if min(own)[0] < LONG:
                own.append(ask(worker, job))
    return [min(own) for own in runs]


def compare(old_tree, jobs, data, repeats):
    with ExitStack() as stack:
        workers = []
        for tree in (old_tree, ROOT):
            command = [sys.executable, SCRIPTS / "timing.py", tree, data or ""]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = subprocess.Popen(command, text=True, env=ENVIRONMENT, **pipes)
            workers.append(stack.enter_context(process))
        print("| Job | Old, s | New, s | Times faster | Least gain in llf |\n" + "|---" * 5 + "|")
        passed = True
        for job in jobs:
            (old, old_llf), (new, new_llf) = best_runs(workers, job, repeats)
            gain = min(after - before for before, after in zip(old_llf, new_llf, strict=True))
            passed &= gain > -SAME_LLF
            print(f"| {job} | {old:.3g} | {new:.3g} | {old / new:.1f} | {gain:.3f} |", flush=True)
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision", nargs="?", default=RELEASE)
    parser.add_argument("--data", type=Path, help="the folder of income.csv")
    parser.add_argument("--only", default="", help="jobs with this in their name")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each job after the first")
    parser.add_argument("--keep", type=Path, help="keep the revision and its kernels here")
    arguments = parser.parse_args()
    known = [job for job in JOBS if arguments.data or job not in NEEDS_DATA]
    jobs = [job for job in known if arguments.only.lower() in job.lower()]
    if not jobs:
        parser.error(f"--only matches none of: {'; '.join(known)}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = extract(arguments.revision, (arguments.keep or Path(temporary)).resolve())
        return compare(folder / "tree", jobs, arguments.data, arguments.repeats)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
