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
# The whole study takes minutes.
_SHORTENED = {"study": ["--datasets", "1", "--jobs", "1"]}
# These set zfrail up or test it. test_docs checks the targets, extras and modules that they name.
_SETUP = [["make"], ["pip", "install"], ["python", "-m"]]


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text("utf-8"), re.S | re.M)


def run_examples(page):
    """In the current folder. A page's blocks share their variables."""
    shutil.copy(REFERENCE / "cohort.csv", ".")
    variables = {}
    try:
        for language, text in blocks(page):
            if language == "python":
                exec(compile(text, page.name, "exec"), variables)
            elif language == "sh":
                for line in text.replace("\\\n", " ").splitlines():
                    _run_command(shlex.split(line, comments=True))
            else:
                assert language == "text", f"{page.name} has a block that is not run: {text}"
    finally:
        pyplot.close("all")


def _run_command(words):
    if words[:1] == ["zfrail"]:
        assert main(words[1:] + _SHORTENED.get(words[1], [])) == 0, shlex.join(words)
    elif words:
        assert any(words[: len(start)] == start for start in _SETUP), f"not run: {words}"
