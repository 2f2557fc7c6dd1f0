"""Whole processes that fail, or are stopped."""

import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import COMMAND, DATA, DEMOS, ENVIRONMENT, ROOT, command_line, history, python
from numpy.testing import assert_allclose, assert_array_equal

import fx_stochtop as fx
from fx_stochtop.common import startup

CASE = DATA / "cases" / "damage"
LONG = [
    DEMOS / "clamp.py",
    *["--nelx", "32", "--nely", "12", "--preset", "adaptive", "--iterations", "60", "--no-exact"],
]


def assert_one_message(done, text):
    assert done.stderr.count(text) == 1, done.stderr
    assert len(done.stderr.splitlines()) == 1, done.stderr


def edited(folder, old, new):
    shutil.copy(CASE / "samples.csv", folder)
    (folder / "p.toml").write_text((CASE / "problem.toml").read_text().replace(old, new))
    return "p.toml"


@pytest.mark.parametrize(
    ("ranks", "old", "new", "message"),
    [
        (1, "eta = 0.5", "eta = 2", "eta must be at least 0 and at most 1"),
        (3, "move =", "mvoe =", "Did you mean 'move'"),
        (2, "{ x = 40 }", "{ x = 41 }", "is empty"),
        (2, '"samples.csv"', '"gone.csv"', "gone.csv: it cannot be read"),
    ],
)
def test_bad_input(ranks, old, new, message, folder):
    done = python(*COMMAND, "run", edited(folder, old, new), ranks=ranks, status=2)
    assert_one_message(done, message)
    assert not Path("results").exists()


def test_a_bad_flag():
    assert_one_message(python(DEMOS / "clamp.py", "--batch", "0", ranks=2, status=2), "--batch")


def script(folder, body):
    header = f"import sys\nsys.path.insert(0, {str(ROOT / 'tests')!r})\nfrom helpers import *\n"
    (folder / "script.py").write_text(header + body)
    return "script.py"


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failed_factorization(ranks, folder):
    body = """
class Holed(fx.Heat):
    def bilinear(self, u, v, c):
        return c.inside({"x": (0, 8)}) * c.simp * (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * c.dx

fx.run(beam(physics=Holed(), loads=[fx.Load({"x": 16}, 1)]))
"""
    done = python(script(folder, body), ranks=ranks, status=1)
    assert_one_message(done, "the factorization failed with MUMPS error -10")


@pytest.mark.parametrize("place", ["form", "sample"])
def test_an_exception_on_one_rank_ends_all(place, folder):
    body = f"""
def fail(place):
    if WORLD.rank == 1 and place == {place!r}:
        raise ZeroDivisionError("on rank " + str(WORLD.rank))

class Fragile(fx.Elasticity):
    def bilinear(self, u, v, c):
        fail("form")
        return super().bilinear(u, v, c)

class Brittle(fx.Mean):
    def __call__(self, responses, probabilities):
        fail("sample")
        return super().__call__(responses, probabilities)

fx.run(beam(physics=Fragile(), objective=Brittle()))
"""
    done = python(script(folder, body), ranks=3, status=1, timeout=60)
    assert done.stderr.count("ZeroDivisionError: on rank 1") == 1


def test_a_memory_cap_is_respected(folder):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))

    done = python(DEMOS / "clamp.py", "--nelx", 1200, "--nely", 300, status=2, preexec_fn=cap)
    assert_one_message(done, "8.6 GB for 1,500 samples")


def test_another_mpis_launcher_is_refused():
    foreign = {**ENVIRONMENT, "OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    assert_one_message(python(DEMOS / "clamp.py", env=foreign, status=1), "unrelated copies")


def test_srun_without_a_way_to_its_other_tasks_is_refused():
    alone = {**ENVIRONMENT, "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert_one_message(python(DEMOS / "clamp.py", env=alone, status=1), "unrelated copies")


def test_a_closed_pipe_ends_quietly(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command_line(LONG), **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


@pytest.mark.parametrize("ranks", [1, 3])
def test_sigterm_outside_the_loop_ends_quietly(ranks):
    body = "import fx_stochtop, os, time; os.kill(os.getpid(), 15); time.sleep(60)"
    done = python("-c", body, ranks=ranks, status=143)
    assert done.stdout + done.stderr == ""


@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="Open MPI is not installed")
def test_open_mpis_own_launcher_is_refused():
    launcher = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    command = [*launcher, *command_line([DEMOS / "clamp.py"])]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 1 and done.stderr.count("unrelated copies") == 1


def test_without_dolfinx():
    done = python("-S", "-c", "import fx_stochtop", cwd=ROOT, status=1)  # -S: no site-packages
    assert_one_message(done, 'pip install ".[fenicsx]"')


@pytest.mark.parametrize(("version", "scalar"), [("0.5.2", "float64"), ("0.11.0", "complex128")])
def test_an_unfit_dolfinx(version, scalar):
    with pytest.raises(ImportError, match=r"(too old|complex128).*\[fenicsx\]"):
        startup.check_build(version, scalar)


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


@pytest.mark.parametrize("rows", [2, 31, 60])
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


def test_a_full_disk_keeps_the_last_checkpoint(uninterrupted, folder):
    process = start(2)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (450_000, 450_000))
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and message.count("\n") == 1
    assert "cannot write out/checkpoint.h5" in message
    assert_readable()
    assert not list(Path("out").glob("*partial*"))
    python(*LONG, "--out", "out", "--resume")
    assert_array_equal(fx.load("out").x, uninterrupted.x)
