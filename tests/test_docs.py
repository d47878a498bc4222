import re

import pytest

import zfrail as zf

from .examples import NEEDS_R, PAGES, ROOT, examples, run_examples


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(examples(p)) and p != NEEDS_R], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(
            r"\]\((?!https)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")
        ):
            assert (page.parent / path).exists(), f"{page.name} links to {path}"
            if anchor:
                assert (
                    f"# {anchor.replace('-', ' ')}\n"
                    in (page.parent / path).read_text("utf-8").lower()
                )


def test_every_public_name_is_listed():
    names = [
        *zf.__all__,
        *zf.plots.__all__,
        *zf.simulation.__all__,
        *dir(zf.CoxFit),
        *dir(zf.Diagnosis),
    ]
    listed = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text("utf-8")))
    assert {name for name in names if not name.startswith("_")} <= listed
