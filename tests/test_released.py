"""Every released name is where it was, and takes the arguments that it took."""

import inspect
import json
import runpy

import pytest

from .samples import REFERENCE

RELEASED = json.loads((REFERENCE / "released.json").read_text("utf-8"))
GATHERING = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(REFERENCE / "released.py"))["surface"]()


def breaks(before, now):
    """Whether some call that was right no longer means the same."""
    if before is None or now is None:
        return before != now
    old, new = (inspect.signature(eval(f"lambda {s[1:-1]}: 0")).parameters for s in (before, now))
    by_position = [[n for n, p in s.items() if p.kind < p.KEYWORD_ONLY] for s in (old, new)]
    added = [p for name, p in new.items() if name not in old and p.kind not in GATHERING]
    return (
        by_position[1][: len(by_position[0])] != by_position[0]
        or any(n not in new or p.default not in (p.empty, new[n].default) for n, p in old.items())
        or any(p.default is p.empty for p in added)
    )


def test_no_name_is_lost(today):
    assert sorted(RELEASED.keys() - today.keys()) == []


def test_no_call_is_broken(today):
    kept = RELEASED.keys() & today.keys()
    assert {n: (RELEASED[n], today[n]) for n in kept if breaks(RELEASED[n], today[n])} == {}


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ("(a, b=1, d=0, *, c=2, e=3, **more)", False),
        ("(a, *, b=1, c=2)", True),
        ("(a, b=1)", True),
        ("(a, b=1, *, c=3)", True),
        ("(a, b=1, *, c=2, e)", True),
        (None, True),
    ],
)
def test_what_counts_as_a_break(now, broken):
    assert breaks("(a, b=1, *, c=2)", now) == broken
