"""Runs that are stopped, killed or cut off."""

import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import DEMOS, ENVIRONMENT, ROOT, UNDRAWN, command_line, history, python
from numpy.testing import assert_allclose, assert_array_equal

import fx_stochtop as fx

LONG = [
    UNDRAWN,
    DEMOS / "clamp.py",
    *["--nelx", "32", "--nely", "12", "--preset", "adaptive", "--iterations", "60", "--no-exact"],
]


def test_a_closed_pipe_ends_quietly(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command_line(LONG), **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    python(*LONG, "--out", out)
    return fx.load(out)


def start(rows, ranks=1):
    """A run that has written some rows of its history."""
    process = subprocess.Popen(
        command_line([*LONG, "--out", "out"], ranks),
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    file = Path("out/history.csv")
    while not file.exists() or file.read_text().count("\n") <= rows:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    return process


def assert_readable():
    reader = pyvista.get_reader("out/evolution.xdmf")
    reader.set_active_time_value(reader.time_values[-1])
    assert 0.3 < reader.read()["density"].mean() < 0.5
    assert np.all(np.diff(history("out")["iteration"]) == 1)


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGINT), (2, signal.SIGTERM)])
def test_a_signal_leaves_a_checkpoint(ranks, number, uninterrupted, folder):
    process = start(3, ranks)
    process.send_signal(number)
    assert process.communicate(timeout=60)[1].count("--resume") == 1
    assert process.returncode != 0
    stopped = fx.load("out").iterations
    assert stopped == len(history("out")) < 60
    assert f"after iteration {stopped}" in python(*LONG, "--out", "out", "--resume").stdout
    if ranks == 1:
        assert_array_equal(fx.load("out").x, uninterrupted.x)
    assert_allclose(history("out")["mean"][:40], uninterrupted.history["mean"][:40], rtol=1e-7)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_a_stopped_evaluation_keeps_the_design(ranks, folder):
    Path("slow.py").write_text(
        "import sys, fx_stochtop as fx, helpers\n"
        "sys.modules['fx_stochtop.analysis.work'].TURN = 1.5e7\n"
        "etching = fx.Etching(range=(-0.1, 0.1), points=9000)\n"
        "fx.run(helpers.beam(uncertainties=[etching]), 'out')\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    environment = {**ENVIRONMENT, "PYTHONPATH": str(ROOT / "tests")}
    process = subprocess.Popen(
        command_line([UNDRAWN, "slow.py"], ranks), env=environment, text=True, **pipes
    )
    assert next(line for line in process.stdout if line.startswith("scenario ")).endswith("left\n")
    process.send_signal(signal.SIGTERM)
    assert process.communicate(timeout=60)[1].count("The design is safe") == 1
    stored = fx.load("out")
    assert process.returncode and stored.iterations == 6 and stored.statistics is None


@pytest.mark.parametrize("rows", [2, 31, 60])
@pytest.mark.slow
def test_a_kill_loses_only_time(rows, uninterrupted, folder):
    process = start(rows)
    process.send_signal(signal.SIGSTOP)
    assert_readable()  # while the run has its files open
    process.kill()
    process.communicate()
    assert_readable()
    python(*LONG, "--out", "out", "--resume")
    assert_array_equal(fx.load("out").x, uninterrupted.x)
    assert_array_equal(history("out")["mean"], uninterrupted.history["mean"])


@pytest.mark.slow
def test_a_full_disk_keeps_the_last_checkpoint(uninterrupted, folder):
    process = start(2)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (350_000, 350_000))
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and message.count("\n") == 1
    assert "cannot write out/checkpoint.h5" in message
    assert_readable()
    assert not list(Path("out").glob("*partial*"))
    python(*LONG, "--out", "out", "--resume")
    assert_array_equal(fx.load("out").x, uninterrupted.x)


@pytest.mark.parametrize("step", ["runner.run.statistics", "assessment.why_it_falls_apart"])
@pytest.mark.slow
def test_a_late_signal_stops_an_ensemble(step, folder):
    """Before the evaluation's last report of progress, and after it."""
    module, _, name = step.rpartition(".")
    Path("late.py").write_text(
        "import signal, sys, fx_stochtop as fx, helpers\n"
        f"module = sys.modules['fx_stochtop.{module}']\n"
        f"def late(*args, usual=module.{name}, **options):\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
        "    return usual(*args, **options)\n"
        f"module.{name} = late\n"
        "fx.run(helpers.beam(method=fx.Method(iterations=2, runs=3)), 'out')\n"
    )
    python("late.py", status=143, env={**ENVIRONMENT, "PYTHONPATH": str(ROOT / "tests")})
    assert [path.name for path in Path("out").glob("seed-*")] == ["seed-0"]
