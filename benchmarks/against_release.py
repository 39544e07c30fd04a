"""Compare this checkout with an earlier revision, through the public API.

At given parameters the two must agree to rounding, default fits must end no lower, and files that
the revision saved must load whole. The exit status is 1 if they do not.

python benchmarks/against_release.py [REVISION] [--keep FOLDER] [--only TEXT]
"""

import argparse
import hashlib
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = ROOT / "benchmarks" / "release_check"
sys.path.insert(0, str(SCRIPTS))

from compare import report  # noqa: E402
from models import CASES  # noqa: E402
from record import folder_of  # noqa: E402
from revision import ENVIRONMENT, FIRST_RELEASE, RELEASE, extract  # noqa: E402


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

    records = {name: (read(old_root, name), read(new_root, name)) for name in names}
    return report(CASES, records, is_first_release=folder.name.startswith(FIRST_RELEASE))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision", nargs="?", default=RELEASE)
    parser.add_argument("--keep", type=Path, help="keep the revision and its outputs here")
    parser.add_argument("--only", default="", help="models with this in their name")
    arguments = parser.parse_args()
    names = [name for name in CASES if arguments.only.lower() in name.lower()]
    if not names:
        parser.error(f"--only matches none of: {'; '.join(CASES)}")

    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        folder = extract(arguments.revision, (arguments.keep or scratch).resolve())
        return compare_results(folder, scratch, names)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
