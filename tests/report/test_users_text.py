"""Names that mean something to HTML, LaTeX, mathtext, a spreadsheet or a file system stay plain text."""

import csv
import html
import itertools
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from zne_exp.report import canvas, exhibits, latex, study_exhibits, write_comparison, write_run_report

NAME = '=1+1 <b id="mine">$\\nope{x$ 50% a_b & #1 ^~[é]λ量/../\n'
LONG = "_a folder with a long name/" * 4 + "circuit"


@pytest.fixture
def runs(make_run):
    columns = {
        "case_id": [f"{LONG} {NAME}{index}" for index in range(12)],
        "circuit": [f"{name}{index}" for index in range(3) for name in (NAME, NAME, LONG, LONG)],
        "observable": "-0.5*ZZ + XI",
    }
    info = {"name": NAME + LONG, "notes": [NAME], "tables": {NAME: [{NAME: NAME}]}}
    return [
        make_run(
            np.random.default_rng(index).normal(0, 0.1, 12) * (1 if bounded == "true" else 1e140),
            **{"circuits": 6, "columns": columns, "info": info, "table": backend},
            **{"backend": backend, "model": model, "bounded": bounded},
        )
        for index, (backend, model, bounded) in enumerate(
            itertools.product([NAME, LONG], [NAME, LONG], ["true", "false"])
        )
    ]


def needs(*programs):
    return next(filter(None, map(shutil.which, programs)), None) or pytest.skip(
        f"{programs[0]} is not on PATH"
    )


def test_labels_fit_their_figures_and_cells_are_not_formulas(runs, tmp_path, monkeypatch):
    faults, seen = [], set()

    def inspected(figure, name, caption):
        plot = canvas.finished(figure, name, caption)
        labels, renderer = [], FigureCanvasAgg(figure).get_renderer()
        with monkeypatch.context() as patch:
            patch.setattr(Text, "draw", lambda text, _: labels.append(text))
            figure.draw(renderer)
        boxes = [
            (text, text.get_window_extent(renderer))
            for text in labels
            if text.get_visible() and text.get_text()
        ]
        faults.extend(
            (name, text) for text, box in boxes if figure.bbox.padded(1).count_contains(box.corners()) < 4
        )
        faults.extend(
            (name, a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)
        )
        seen.update(text.get_text() for text, _ in boxes)
        return plot

    for module in (exhibits, study_exhibits):
        monkeypatch.setattr(module, "finished", inspected)
    write_comparison(runs, tmp_path / "out")
    assert faults == []
    assert any("$\\nope{x$" in text for text in seen)
    assert any(text.startswith(" _a folder") for text in seen)

    assert all(re.fullmatch(r"[a-z_0-9]+(\.[a-z]+)?", path.name) for path in (tmp_path / "out").rglob("*"))
    cells = []
    for path in (tmp_path / "out").glob("*.csv"):
        cells += itertools.chain(*csv.reader(path.read_text(encoding="utf-8").splitlines()))
    assert {f"'{NAME[:-1]} ", "'-0.5*ZZ + XI"} <= set(cells)
    assert [
        cell for cell in cells if re.match(r"[=+@-]", cell) and not re.fullmatch(r"-[\d.e+-]+", cell)
    ] == []


def test_escapes_for_latex():
    assert latex.escape("a_b & 5% $x^2$\\é\nλ") == (
        r"a\_b \& 5\% \$x\textasciicircum{}2\$\textbackslash{}\'{e} {[U+03BB]}"
    )


def test_the_latex_compiles(runs, tmp_path):
    pdflatex = needs("pdflatex")
    write_comparison(runs, tmp_path / "out")
    assert (tmp_path / "out/tables.tex").read_text().count(r"\input") == 3
    command = [pdflatex, "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "tables.tex"]
    result = subprocess.run(command, cwd=tmp_path / "out", capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout
    assert "Overfull" not in result.stdout
    assert "too large" not in result.stdout


PROBE = """<body><script>
function inspect(frame) {
  const page = frame.contentDocument;
  page.querySelectorAll("details").forEach(each => each.open = true);
  document.body.append(Object.assign(document.createElement("pre"), {textContent: JSON.stringify({
    first: page.querySelector("h1 + * p").innerText,
    note: page.querySelector("#notes p:last-child").textContent,
    images: [...page.images].map(each => each.naturalWidth),
    foreign: page.querySelectorAll("b, script, link, img:not([src^='data:'])").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    cut: [...page.querySelectorAll("td, th")].filter(each => each.scrollWidth > each.clientWidth + 1).length,
  })}));
}
</script>
<iframe width="900" src="run.html" onload="inspect(this)"></iframe>
<iframe width="900" src="comparison.html" onload="inspect(this)"></iframe>
"""


def test_both_reports_open_alone_in_a_browser(runs, tmp_path):
    chromium = needs("chromium", "chromium-browser", "google-chrome")
    write_run_report(runs[0])
    write_comparison(runs, tmp_path / "out")
    shutil.copy(runs[0].path / "report.html", tmp_path / "run.html")
    shutil.copy(tmp_path / "out/report.html", tmp_path / "comparison.html")
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    command = [chromium, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dump = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout
    pages = [json.loads(html.unescape(found)) for found in re.findall(r"<pre>(.*?)</pre>", dump)]
    assert sorted(len(page["images"]) for page in pages) == [3, 9]
    for page in pages:
        assert re.search("mitigation|unmitigated", page["first"].lower())
        assert page["note"] == NAME
        assert min(page["images"]) > 400
        assert (page["foreign"], page["overflow"], page["cut"]) == (0, 0, 0)
