"""The examples in the README and the docs."""

import re
import shlex
import shutil
from pathlib import Path

from matplotlib import pyplot

from zfrail.cli import main

from .samples import REFERENCE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_R = ROOT / "docs/r.md"


def examples(page):
    """Its Python blocks, and its shell lines that run zfrail on the sample file."""
    text = page.read_text("utf-8")
    return re.findall(r"```python\n(.*?)```", text, re.S), re.findall(
        r"^zfrail (.*cohort\.csv.*)", text, re.M
    )


def run_examples(page):
    """In the current folder. A page's blocks share their variables."""
    shutil.copy(REFERENCE / "cohort.csv", ".")
    (blocks, commands), variables = examples(page), {}
    try:
        for block in blocks:
            exec(compile(block, page.name, "exec"), variables)
    finally:
        pyplot.close("all")
    assert [main(shlex.split(command)) for command in commands] == [0] * len(commands)
