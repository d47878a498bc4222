"""The report in headless Chromium. `make test-browser` runs these, and fails without it."""

import html
import json
import re
import shutil
import subprocess

import pytest

import zfrail as zf

MARKUP = (
    "<img src=x onerror=\"document.title='ran'\"></td></pre><script>document.title='ran'</script>"
)
# The report forbids scripts, so it is measured from a page that frames it.
FRAME = """<iframe src="report.html" style="width: {width}px; height: 800px; border: 0"></iframe>
<script>onload = () => {{
  const page = frames[0].document, box = element => element.getBoundingClientRect();
  const checks = [...page.querySelectorAll(".check")];
  document.body.textContent = JSON.stringify({{
    title: page.title, text: page.body.innerText, scripts: page.scripts.length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    fetched: frames[0].performance.getEntriesByType("resource").length,
    loaded: [...page.images].map(image => image.naturalWidth > 0 && box(image).width > 300),
    beside: checks.map(check => box(check.lastChild).left >= box(check.firstChild).right),
  }});
}}</script>"""


def look(diagnosis, folder, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser, "These tests need Chromium. On Debian: sudo apt-get install chromium"
    diagnosis.to_html(folder / "report.html")
    (folder / "frame.html").write_text(FRAME.format(width=width))
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    options += [
        "--allow-file-access-from-files",
        f"--user-data-dir={folder / 'profile'}",
        "--dump-dom",
    ]
    page = subprocess.run(
        [browser, *options, (folder / "frame.html").as_uri()],
        capture_output=True, check=True, text=True, timeout=120,
    ).stdout  # fmt: skip
    return json.loads(html.unescape(re.search("<body>(.*)</body>", page, re.S)[1]))


@pytest.mark.parametrize(("width", "beside"), [(1280, True), (375, False)])
def test_layout(log_wbc_fit, tmp_path, width, beside):
    diagnosis = zf.diagnose(log_wbc_fit, rng=7)
    seen = look(diagnosis, tmp_path, width)
    assert seen["text"].startswith("The model does not fit")
    assert all(fact in seen["text"] for fact in (log_wbc_fit.formula, "rng=7", zf.__version__))
    assert seen["text"].index(diagnosis.repairs.formula[0]) < seen["text"].index("The model\n")
    # Overall fit, 4 forms, 4 terms over time and 2 of outliers; and 2 plots of the model.
    assert seen["loaded"] == [True] * 13
    assert seen["beside"] == [beside] * 11
    assert (seen["overflow"], seen["fetched"]) == (0, 0)


def test_names_stay_text(data, tmp_path):
    data = data.rename(columns={"x": MARKUP}).assign(id=lambda d: "年齢 $a$\x07" + d.id.astype(str))
    diagnosis = zf.diagnose(zf.coxph(f"Surv(time, status) ~ `{MARKUP}` + frailty(id)", data), rng=1)
    seen = look(diagnosis, tmp_path, 375)
    assert MARKUP in seen["text"]
    assert (seen["title"], seen["scripts"], seen["overflow"]) == ("zfrail model check", 0, 0)
    assert seen["loaded"] == [True] * 7
