"""report.html and the comparison, also in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, FEATURES, QUICK, beam, python, solid_beam
from PIL import Image

import fx_stochtop as fx
from fx_stochtop import cli

pytestmark = [
    pytest.mark.pictures,
    pytest.mark.filterwarnings("ignore:(?!.*be drawn):fx_stochtop.ProblemWarning"),
]
MARKUP = "</title><script>document.title = 'ran'</script><b id=mine> $x^$ {{ 7 * 7 }} é"


def words(page):
    text = re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", " ", Path(page).read_text(encoding="utf-8"))
    return " ".join(html.unescape(text).split())


def browse(page, *flags):
    offline = ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
    drawing = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--window-size=1000,2400"]
    command = ["chromium", "--headless", f"--user-data-dir={Path('profile').absolute()}", *flags]
    command += [*offline, *drawing, "--virtual-time-budget=5000", "--enable-logging=stderr"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [Path(page).absolute().as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_draws_the_solid_and_runs_no_text(folder):
    problem = replace(solid_beam(), name=MARKUP, constraints=[fx.Constraint("stress", at_most=9)])
    problem.loads = [replace(problem.loads[0], case=MARKUP)]
    fx.run(problem, "out", quiet=True)
    done = browse("out/report.html", "--dump-dom", f"--screenshot={folder / 'page.png'}")
    assert not re.findall(r"Uncaught.*|.*Content Security Policy.*", done.stderr)
    assert f"<title>{html.escape(MARKUP, quote=False)}</title>" in done.stdout
    assert '<b id="mine"' not in done.stdout and "<canvas" in done.stdout

    # With the still pictures hidden, the colours on the page are those of the turnable one.
    page = (
        Path("out/report.html").read_text().replace("img { display: block", "img { display: none")
    )
    Path("bare.html").write_text(page)
    browse("bare.html", f"--screenshot={folder / 'bare.png'}")
    pixels = np.asarray(Image.open("bare.png").convert("RGB"))[:, 200:750].astype(int)
    assert np.sum(np.ptp(pixels, axis=2) > 60) > 10_000


def test_it_has_the_verdict_first_and_needs_no_other_file(folder):
    found = fx.run(replace(FEATURES["limits"], name=MARKUP), "out", quiet=True).statistics
    text, page = words("out/report.html"), Path("out/report.html").read_text()
    heads = [
        MARKUP,
        "Every limit is met",
        "met for the cells",
        "Set-up",
        "Design",
        "Distributions",
        "Weak spots",
    ]
    places = [text.index(head) for head in [*heads, "Convergence", "Settings"]]
    assert places == sorted(places) and found.met and "<script" not in page
    assert all(f"It is {verdict.value:.6g}" in text for verdict in found.constraints)
    assert "the scenario with the worst stress" in text
    assert "in the unit of Young's modulus" in text and "filter_radius = 1.6" in text
    links = re.findall(r'(?:src|href)="(.{22})', page)
    assert set(links) == {"data:image/png;base64,"} and len(links) == 3 + 5 + 1 + 1


def test_a_later_evaluation_completes_it(folder):
    fx.run(beam(), "out", **QUICK)
    assert "has not been evaluated" in words("out/report.html")
    cli.main(["evaluate", "out"])
    assert f"The mean compliance is {fx.load('out').statistics.mean:.6g}" in words(
        "out/report.html"
    )


def test_with_a_rule_it_has_the_cut_objective(folder):
    result = fx.run(
        replace(FEATURES["extrude"], design=fx.Design(volume_fraction=0.7, extrude="y")),
        "out",
        quiet=True,
    )
    made, text = (
        fx.evaluate(1.0 * (result.density >= 0.5), result.problem),
        words("out/report.html"),
    )
    assert f"objective when cut {made.mean:.6g}" in text and "the worst compliance" in text


def test_a_picture_that_fails_costs_nothing_else(folder):
    class Unsightly(fx.Damage):
        def outlines(self, points):
            raise ZeroDivisionError("no outline")

    with pytest.warns(fx.ProblemWarning, match="could not be drawn: no outline"):
        result = fx.run(beam(uncertainties=[Unsightly(2, {"x": (0, 14)})]), "out", quiet=True)
    assert fx.load("out").statistics.mean == pytest.approx(result.statistics.mean)
    assert "Convergence" in words("out/report.html") and Path("out/report.png").exists()


@pytest.mark.slow
def test_compare(folder):
    robust = beam(method=fx.Method(iterations=30), constraints=[fx.Constraint("stress", at_most=9)])
    plain = replace(robust, uncertainties=[], design=replace(robust.design, penalty=2))
    results = [fx.run(p, out, **QUICK) for p, out in ((plain, "<b>a"), (robust, "b"))]

    def row(name, text):
        cells = re.split(r" {3,}", re.search(rf"^{name}.*", text, re.MULTILINE)[0])[1:]
        return [float(re.match(r"[^ ,]+", cell)[0]) for cell in cells]

    text = python(*COMMAND, "compare", "<b>a", "b", ranks=2).stdout
    each = [fx.evaluate(result, robust, penalty=3) for result in results]
    nominal = [fx.evaluate(result, plain, penalty=3).mean for result in results]
    assert row("compliance, mean", text) == pytest.approx([s.mean for s in each], rel=1e-5)
    assert row("compliance, nominal", text) == pytest.approx(nominal, rel=1e-5)
    assert row("stress", text) == pytest.approx([s.constraints[0].value for s in each], rel=1e-5)
    assert "<b>a" in words("results/comparison.html")
    assert Path("results/comparison.html").read_text().count("<img") == 4


def test_compare_draws_the_same_scenarios_and_refuses_other_meshes(folder, capsys):
    for out, cells in {"a": (16, 6), "twin": (16, 6), "other": (8, 12)}.items():
        fx.run(beam(mesh=fx.Box(cells, (16, 6))), out, **QUICK)
    cli.main(["compare", "a", "twin", "--samples", "5", "--out", "page.html"])
    text = capsys.readouterr().out
    assert "the same 5 random" in text and set(re.findall(r"\(.*%\)", text)) == {"(+0.0%)"}
    for arguments, message in {
        "a other": "not the one that the design was made on",
        "a a": "different result folders",
        "a twin --out a.png": "html",
    }.items():
        with pytest.raises(fx.InputError, match=message):
            cli.main(["compare", *arguments.split()])


def test_the_turnable_design_has_no_way_to_the_network(folder):
    fx.run(replace(solid_beam(), method=fx.Method(iterations=1)), "out", quiet=True, exact=False)
    page = Path("out/report.html").read_text()
    config = json.loads(re.findall(r'\{"displaylogo.*?\}', page)[-1])
    assert config["modeBarButtons"] and "cloud" not in str(config["modeBarButtons"]).lower()
    assert config["showSendToCloud"] is False and "default-src 'none'; form-action 'none'" in page
