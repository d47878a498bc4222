import warnings

import pytest

from tests.samples import difference
from zfrail import ReliabilityWarning

WORST = pytest.StashKey[dict]()


@pytest.fixture
def agree(request):
    """Assert that two results agree, and keep the worst difference seen for each quantity."""
    worst = request.config.stash.setdefault(WORST, {})

    def check(quantity, ours, theirs, tolerance=1e-6):
        gap = difference(ours, theirs)
        count, largest, _ = worst.get(quantity, (0, 0, None))
        worst[quantity] = count + 1, max(largest, gap), tolerance
        assert gap <= tolerance, f"{quantity} differs by {gap:.2e}"

    return check


@pytest.fixture(autouse=True)
def _numbers_as_defined():
    """Numbers must agree with R's even on data where they would mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        yield


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section("worst difference per quantity")
    terminalreporter.line(f"{'quantity':44}{'cases':>7}{'worst':>10}{'allowed':>10}")
    for quantity, (count, worst, tolerance) in sorted(config.stash.get(WORST, {}).items()):
        terminalreporter.line(f"{quantity:44}{count:7}{worst:10.1e}{tolerance:10.0e}")
