"""Runs the code in the docs."""

import copy
import dataclasses
import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import COMMAND, ENVIRONMENT, ROOT, python, summary

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.constraint import RESPONSES
from fx_stochtop.method.risk import RISKS
from fx_stochtop.storage import problem_file
from fx_stochtop.views.wording import FOR_THE_CELLS

# isort: split
import ufl


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def wording(text):
    return re.sub(r"-?\d[\d.]*", "0", text)


def run_script(page, ranks=1):
    Path("script.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    return python("script.py", ranks=ranks)


def test_readme(folder):
    done = run_script("README.md")
    assert not done.stderr
    assert str(summary("results/cantilever")["exact"]["mean"]) in done.stdout


def test_your_pde(folder):
    done = run_script("docs/your-pde.md")
    assert "volume 0.30, the same: True" in done.stdout and "channel is 16.0" in done.stdout
    assert not done.stderr


@pytest.mark.slow
def test_your_classes(folder):
    said = run_script("docs/your-classes.md").stdout
    before, after = re.search(r"worst case: (\S+) before, and (\S+)", said).groups()
    assert float(after) < float(before)
    assert "within its limit: True" in said
    assert "deflection" in pyvista.read("results/membrane/design.xdmf").point_data


@pytest.mark.slow
def test_matlab(folder):
    run_script("docs/python.md")
    assert summary("results/topS140")["exact"]["scenarios"] == 41


@pytest.mark.slow
def test_problem_file(folder):
    Path("a.toml").write_text(blocks("docs/problem-file.md", "toml")[0])
    assert not python(*COMMAND, "run", "a.toml").stderr
    assert summary("results/deck")["volume"] == pytest.approx(0.35)


@pytest.mark.slow
def test_your_part(folder):
    """On one rank and larger cells, and for a few iterations under a limit that they meet."""
    problem = text("demos/engine_bracket.toml")
    assert all(block in problem for block in blocks("docs/your-part.md", "toml"))
    changes = {"size = 2": "size = 4", "radius = 4": "radius = 6", "120": "1200", "37": "7"}
    changes["[design]"] = "[design]\nvolume_fraction = 0.9"  # so that the cut holds together
    changes["[part]"] = ""  # tests/part has a smaller one
    for old, new in changes.items():
        problem = problem.replace(old, new)
    Path("demos").mkdir()
    Path("demos/engine_bracket.toml").write_text(
        problem + "[method]\niterations = 3\nsolver = 'direct'\n"
    )
    Path("meshes").symlink_to(ROOT / "meshes")
    activated = {**ENVIRONMENT, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    *script, calculix = blocks("docs/your-part.md", "sh")
    script = "".join(script + [calculix] * bool(shutil.which("ccx"))).replace("size 2", "size 4")
    script = script.replace("mpirun -n 2 ", "")
    subprocess.run(["sh", "-ec", script], env=activated, stdin=subprocess.DEVNULL, check=True)
    for file in re.findall(r"results/[\w/-]+\.\w+", text("docs/your-part.md")):
        assert Path(file).exists(), file
    assert summary("results/engine_bracket")["constraints"][0]["scenarios"] == "all"


@pytest.mark.slow
def test_limits(folder):
    Path("shelf.toml").write_text("\n".join(blocks("docs/limits.md", "toml")))
    assert fx.read_problem("shelf.toml").part == fx.Part()
    done = python(*COMMAND, "run", "shelf.toml", "--no-part")  # tests/part has smaller ones
    said = done.stdout.replace(f"{FOR_THE_CELLS}\n", "")
    assert not done.stderr and wording(blocks("docs/limits.md", "text")[0]) in wording(said)


@pytest.mark.slow
def test_verify(folder):
    Path("strip.toml").write_text(blocks("docs/verify.md", "toml")[0])
    Path("meshes").symlink_to(ROOT / "meshes")
    done = python(*COMMAND, *blocks("docs/verify.md", "sh")[0].split()[1:])
    assert not done.stderr and wording(blocks("docs/verify.md", "text")[0]) in wording(done.stdout)
    assert summary("results/strip")["part"]["constraints"][0]["finer"] == pytest.approx(157, 0.01)


@pytest.mark.pictures
def test_mounting(folder, capsys):
    Path("a.toml").write_text(blocks("docs/mounting.md", "toml")[0])
    cli.main(["check", "a.toml"])
    assert "has a mass of 3.24e-06 (3.24 g, if in tonnes)" in capsys.readouterr().out
    cli.main(["run", "a.toml"])
    assert wording(blocks("docs/mounting.md", "text")[0]) in wording(capsys.readouterr().out)
    link = summary("results/a")["reactions"]["support 2"]["nominal"][0]["force"]
    assert link == pytest.approx(196.2 * 75 / 26 * np.array([0.6, 0.8]), rel=1e-3)
    assert "largest force 566" in Path("results/a/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_failure(folder):
    Path("arm.toml").write_text(blocks("docs/failure.md", "toml")[0])
    Path("track.csv").write_text(blocks("docs/failure.md", "csv")[0])
    done = python(*COMMAND, "run", "arm.toml")
    said = wording(done.stdout)
    assert all(wording(line) in said for line in blocks("docs/failure.md", "text")[0].splitlines())


def test_every_name_key_and_flag_is_documented():
    names, keys, flags = map(
        text, ["docs/python.md", "docs/problem-file.md", "docs/command-line.md"]
    )
    assert [name for name in fx.__all__ if not re.search(rf"`{name}\b", names)] == []
    kinds = problem_file.PHYSICS | problem_file.UNCERTAINTIES | RISKS | RESPONSES
    classes = [*kinds.values(), fx.Support, fx.Load, fx.Design, fx.Method, fx.Symmetry]
    classes += [fx.Spring, fx.Constraint, fx.MeshFile, fx.Part, fx.Point, fx.Mass]
    fields = {field.name for kind in classes for field in dataclasses.fields(kind)}
    assert [key for key in {*fields, *kinds} if not re.search(rf"[`\"]{key}\b", keys)] == []
    offered = set(re.findall(r"--[\w-]+", fx.command_line().format_help())) - {"--help"}
    assert [flag for flag in offered if flag not in flags] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r'(?:\]\(|src=")(?!http|#)([^)#"]+)', text(page)):
            assert (page.parent / target).exists(), (page, target)


def test_the_gallery_has_every_demo():
    demos = {f"demos/{path.name}" for path in (ROOT / "demos").glob("*.*")}
    assert {block.split()[-1] for block in blocks("docs/gallery.md", "sh")} == demos


def test_the_examples_in_docstrings():
    """Each may use ``fx``, ``np``, ``ufl`` and a ``cantilever``: the example of `Problem`."""
    finder, runner, names = doctest.DocTestFinder(), doctest.DocTestRunner(), {}
    for name in sorted(fx.__all__, key=lambda name: name != "Problem"):
        modules = {"fx": fx, "np": np, "ufl": ufl, "cantilever": copy.copy(names.get("problem"))}
        for example in finder.find(getattr(fx, name), name, globs=modules):
            runner.run(example, clear_globs=False)
            names = names or example.globs
    assert runner.failures == 0 and runner.tries > 20


def test_every_public_name_says_what_its_arguments_are():
    for name in set(fx.__all__) - {"Domain", "Context", "topS140_load"}:  # it points to topS140
        thing = getattr(fx, name)
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            said = " ".join(each.__doc__ or "" for each in getattr(thing, "__mro__", [thing]))
            assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name
            arguments = {a for a in inspect.signature(thing).parameters if a[0] != "_"}
            assert not arguments - set(re.findall(r"\w+", said)), name
