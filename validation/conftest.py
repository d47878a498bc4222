import warnings

import pytest

from tests.samples import difference
from zfrail import ReliabilityWarning


@pytest.fixture
def agree(record_property):
    """Assert that two results agree, and record by how much they differ."""

    def check(quantity, ours, theirs, tolerance=1e-6):
        gap = difference(ours, theirs)
        record_property(quantity, (gap, tolerance))
        assert gap <= tolerance, f"{quantity} differs by {gap:.2e}"

    return check


@pytest.fixture(autouse=True)
def _numbers_as_defined():
    """Numbers must agree with R's even on data where they would mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        yield


def pytest_terminal_summary(terminalreporter):
    seen = {}
    for outcome in ("passed", "failed"):
        for report in terminalreporter.stats.get(outcome, []):
            for quantity, found in report.user_properties:
                seen.setdefault(quantity, []).append(found)
    terminalreporter.section("worst difference per quantity")
    terminalreporter.line(f"{'quantity':44}{'cases':>7}{'worst':>10}{'allowed':>10}")
    for quantity, found in sorted(seen.items()):
        worst, tolerance = max(found)
        terminalreporter.line(f"{quantity:44}{len(found):7}{worst:10.1e}{tolerance:10.0e}")
