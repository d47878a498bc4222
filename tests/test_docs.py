import inspect
import json
import re
import tomllib

import pytest

import zfrail as zf
from zfrail.cli import main

from .examples import NEEDS_R, PAGES, ROOT, blocks, run_examples

TEXT = {page: page.read_text("utf-8") for page in PAGES}
CODE = "\n".join(
    [text for page in PAGES for language, text in blocks(page) if language == "sh"]
    + [span for text in TEXT.values() for span in re.findall(r"`([^`\n]+)`", text)]
)


def words_of(page):
    return set(re.findall(r"\w+", TEXT[ROOT / page]))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p) and p != NEEDS_R], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
    printed, found = capsys.readouterr().out, blocks(page)
    assert printed or not any(kind == "python" or "zfrail " in text for kind, text in found)
    for shown in re.findall(r"```\n\n```text\n(.*?)```", TEXT[page], re.S):
        assert " ".join(shown.split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_no_example_escapes(page):
    assert TEXT[page].count("```") == 2 * len(blocks(page))
    prose = re.sub(r"```.*?```", "", TEXT[page], flags=re.S)
    assert not re.findall(r"^~~~.*|\n\n {4}.*", prose, re.M)


@pytest.mark.parametrize(
    "block", ["```py\n1\n```", "```sh\nzfrial demo\n```", "```sh\nzfrail fit no --formula x\n```"]
)
def test_an_example_that_does_not_run_fails(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (page := tmp_path / "page.md").write_text(block)
    with pytest.raises(AssertionError):
        run_examples(page)


def test_targets_extras_and_modules_exist():
    targets = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.M))
    targets |= {f"study-{path.stem[:-6]}" for path in ROOT.glob("validation/*_study.py")}
    assert {"test"} < set(re.findall(r"^make ([\w-]+)", CODE, re.M)) <= targets
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["dependency-groups"]
    assert set(",".join(re.findall(r'install "\.\[(.*?)\]', CODE)).split(",")) <= set(groups)
    for module in re.findall(r"python -m (\w+\.[\w.]+)", CODE):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists()


def test_links_lead_somewhere():
    for page, text in TEXT.items():
        for path, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
                assert anchor in anchors, f"{page.name} links to {path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*\]\((.*?)\)", TEXT[ROOT / "README.md"], re.M)
    assert {ROOT / path for path in listed} == set(PAGES[1:])


def test_every_public_name_is_listed():
    names = [
        *zf.__all__,
        *zf.plots.__all__,
        *zf.simulation.__all__,
        *dir(zf.CoxFit),
        *dir(zf.Diagnosis),
    ]
    assert {name for name in names if not name.startswith("_")} <= words_of("docs/api.md")


def test_every_option_is_listed():
    functions = [zf.coxph, zf.coxph_arrays, zf.diagnose, zf.z_residuals]
    functions += [f for n, f in inspect.getmembers(zf.CoxFit, inspect.isfunction) if n[0] != "_"]
    parameters = (p for f in functions for p in inspect.signature(f).parameters.values())
    assert {p.name for p in parameters if p.kind == p.KEYWORD_ONLY} <= words_of("docs/api.md")


def test_every_flag_is_listed(capsys):
    for command in ("demo", "fit", "diagnose", "study"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    shown = (capsys.readouterr().out, TEXT[ROOT / "docs/cli.md"] + " --help")
    real, listed = (
        set(re.findall(r"(?<=[ `[])--[a-z]+(?:-[a-z]+)*\b(?!-)", text)) for text in shown
    )
    assert real == listed


def test_every_json_key_is_listed(fit):
    record = json.loads(zf.diagnose(fit, rng=1).to_json())
    assert {*record, *record["fit"]} <= words_of("docs/cli.md")
