"""Whole processes that fail."""

import resource
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, DATA, DEMOS, ENVIRONMENT, ROOT, command_line, python

from fx_stochtop.common import startup

CASE = DATA / "cases" / "damage"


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
@pytest.mark.slow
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
