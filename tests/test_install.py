"""What make and pip are asked to install."""

import os
import re
import subprocess
import sys

import pytest

from .examples import PAGES, ROOT


def listed(*arguments, **environment):
    command = [sys.executable, ROOT / "extras.py", *arguments]
    return subprocess.check_output(command, text=True, env=os.environ | environment).split()


def test_nothing_asks_an_index_for_zfrail(tmp_path):
    targets = re.search(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.M)[1].split()
    command = ["make", "--dry-run", f"VENV={tmp_path / 'env'}", *targets]
    planned = subprocess.check_output(command, cwd=ROOT, text=True).replace(str(tmp_path), "")
    assert "--editable .\n" in planned
    extras = re.findall(r"extras\.py (\w+)", planned)
    assert {"data", "test", "r"} <= set(extras)
    assert not [name for name in listed(*extras) if name.lower().startswith("zfrail")]
    for text in (planned, *(page.read_text("utf-8") for page in PAGES)):
        assert not re.search(r"pip install[^\n`]*[ \"']zfrail\b", text)


@pytest.mark.parametrize(
    ("version", "capped"), [("4.2.2", True), ("4.4.3", True), ("4.5.0", False), ("4.10.0", False)]
)
def test_rpy2_follows_the_version_of_r(tmp_path, version, capped):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/R").write_text(f'#!/bin/sh\necho "R version {version} (2025-01-01)"\n')
    (tmp_path / "bin/R").chmod(0o755)
    assert ("rpy2<3.6" in listed("r", R_HOME=str(tmp_path))) == capped


def test_the_extras_resolve_without_r(tmp_path):
    assert listed("r", R_HOME=str(tmp_path)) == ["rpy2>=3.5.17"]


def test_the_lowest_versions_are_pinned():
    lowest = listed("--lowest", "test")
    assert {"scipy", "scikit-learn"} <= {line.split("==")[0] for line in lowest if "==" in line}
    assert not [line for line in lowest if ">" in line]
