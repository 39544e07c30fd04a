"""Run the code of the manual's pages, and compare or rewrite the output that they show.

    python tests/manual.py [PAGE ...]

This rewrites the output and the figures of the given pages, or of all that show any. A ``text``
block directly after a ``python`` block holds what that code prints, with the package's warnings.
An image directly after either is the figure that the code draws.
"""

import contextlib
import io
import re
import sys
import tempfile
import textwrap
import warnings
from dataclasses import dataclass
from os import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from statsmodels.tools.sm_exceptions import ModelWarning

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<image>[^)]+)\)\n)?",
    re.DOTALL,
)
WIDTH = 84  # that of a summary
NUMBER = re.compile(r"-?\d+\.(\d+)")
# The path of the search depends on rounding, though the maximum that it reaches does not.
SEARCH = re.compile(r"\d+ steps|\d+ of \d+(?: finished| ended| runs)?")
RULE = re.compile(r"[-=]{10,}")
RELATIVE_ERROR = 0.002


@dataclass
class Step:
    """One block of a page, with what its code printed and the last figure that it drew."""

    block: re.Match
    printed: str
    figure: Figure | None


def run(page):
    """Run a page's ``python`` blocks in order, in one namespace, and yield a `Step` for each."""
    names = {}
    for block in BLOCK.finditer(page.read_text("utf-8")):
        printed = io.StringIO()
        display = pd.option_context("display.width", WIDTH, "display.max_columns", None)
        with contextlib.redirect_stdout(printed), display, warnings.catch_warnings():
            if block["output"] is not None:
                warnings.simplefilter("always", ModelWarning)
                warnings.showwarning = _print_warning
            exec(compile(block["code"], page.name, "exec"), names)
        text = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().rstrip().splitlines())
        yield Step(block, text, plt.gcf() if plt.get_fignums() else None)
        plt.close("all")


def _print_warning(message, category, *_):
    if issubclass(category, ModelWarning):
        print(textwrap.fill(f"{category.__name__}: {message}", WIDTH))


def outline(figure):
    """Describe what a figure shows, in a text that does not depend on how it is rendered."""
    lines = []
    for ax in figure.axes:
        values = [np.asarray(line.get_ydata(), dtype=float) for line in ax.lines]
        size = np.nanmean(np.abs(np.concatenate(values))) if values else 0
        labels = [ax.get_title(), ax.get_xlabel(), ax.get_ylabel()]
        labels += ax.get_legend_handles_labels()[1]
        lines.append(f"{'; '.join(labels)}; {len(values)} lines of mean size {size:.3f}")
    return "\n".join(lines)


def saved_outline(path):
    with Image.open(path) as image:
        return image.info.get("Description", "")


def agree(shown, printed):
    """Return whether two outputs differ only in spacing, last digits and the search's counts."""
    first, second = (RULE.sub("", SEARCH.sub("", text)).split() for text in (shown, printed))
    return len(first) == len(second) and all(map(_same_word, first, second))


def _same_word(first, second):
    if NUMBER.sub("0.0", first) != NUMBER.sub("0.0", second):
        return False
    return all(
        np.isclose(float(a[0]), float(b[0]), RELATIVE_ERROR, 2.5 * 10.0 ** -len(a[1]))
        for a, b in zip(NUMBER.finditer(first), NUMBER.finditer(second), strict=True)
    )


def rewrite(page):
    text, outputs = page.read_text("utf-8"), []
    for step in run(page):
        if step.block["output"] is not None:
            outputs.append((*step.block.span("output"), step.printed))
        if image := step.block["image"]:
            metadata = {"Description": outline(step.figure), "Software": None}
            step.figure.savefig(page.parent / image, dpi=90, bbox_inches="tight", metadata=metadata)
    for start, end, printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    page.write_text(text, "utf-8")


def shows_output(page):
    blocks = BLOCK.finditer(page.read_text("utf-8"))
    return any(block["output"] is not None or block["image"] for block in blocks)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]] or filter(shows_output, PAGES)
    with tempfile.TemporaryDirectory() as folder:
        chdir(folder)  # for the files that the pages save
        for page in pages:
            rewrite(page)
        chdir(ROOT)
