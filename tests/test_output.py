"""zfrail replaces only what it wrote."""

import io

import pytest
from matplotlib import image
from matplotlib.figure import Figure

import zfrail as zf
from zfrail._output import write_atomically
from zfrail.cli import main
from zfrail.plots.canvas import detached_axes, save

from .commands import FILES

FIRST_RELEASE = (
    "<!DOCTYPE html><html lang=en><head><meta charset=utf-8>\n"
    '<meta name=viewport content="width=device-width, initial-scale=1">\n'
    "<title>zfrail model check</title><style></style></head><body></body></html>\n"
)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_reports_and_empty_files_are_replaced(fit, tmp_path):
    found, report = zf.diagnose(fit, rng=1), tmp_path / "report.html"
    page = found.to_html(report)
    for old in ("", FIRST_RELEASE, page.replace("<h2>", "<h2>Old ")):
        report.write_text(old, "utf-8")
        write_atomically(report, page.encode())
        assert (names(tmp_path), report.read_text("utf-8")) == (["report.html"], page)
    report.write_text("<!DOCTYPE html><title>My thesis</title>")
    with pytest.warns(zf.ZfrailWarning, match=r"kept as .*report\.kept-1\.html"):
        found.to_html(report)
    assert "My thesis" in (tmp_path / "report.kept-1.html").read_text()


@pytest.mark.parametrize("suffix", ["html", "csv"])
def test_the_command_keeps_anothers_file_under_an_unused_name(tmp_path, capsys, suffix):
    (report := tmp_path / f"r.{suffix}").write_text("mine")
    (tmp_path / f"r.kept-1.{suffix}").write_text("mine too")
    model = ["--formula", "Surv(time, status) ~ arm"]
    assert main(["diagnose", str(FILES / "clean.csv"), *model, "--html", str(report)]) == 0
    assert f"r.kept-2.{suffix}" in capsys.readouterr().err
    kept = [(tmp_path / f"r.kept-{n}.{suffix}").read_text() for n in (1, 2)]
    assert kept == ["mine too", "mine"]
    assert "zfrail model check" in report.read_text("utf-8")


def test_figures_are_known_again(tmp_path):
    Figure((1, 1)).savefig(mine := io.BytesIO(), format="png")
    (figure := tmp_path / "a.png").write_bytes(mine.getvalue())
    with pytest.warns(zf.ZfrailWarning, match="kept as"):
        save(detached_axes(1, 1, (2, 2)), figure)
    save(detached_axes(1, 1, (3, 2)), figure)
    assert names(tmp_path) == ["a.kept-1.png", "a.png"]
    assert (tmp_path / "a.kept-1.png").read_bytes() == mine.getvalue()
    assert image.imread(figure).shape[:2] == (220, 330)
