"""Bad input raises on every rank, with its cause."""

import warnings

import numpy as np
import pytest
import ufl
from helpers import (
    WORLD,
    Softening,
    advected,
    bar,
    beam,
    meshed,
    random_density,
    shaken,
    solid_response,
)
from mpi4py import MPI

import fx_stochtop as fx
from fx_stochtop.analysis.budget import Budget
from fx_stochtop.common.checks import suggestion
from fx_stochtop.domain.groups import Groups
from fx_stochtop.domain.meshes.base import Extent

DECK = {"where": {"y": 6}, "force": (0, -1)}


class Forgetful(fx.Heat):
    def bilinear(self, u, v, c):
        return c.simp * ufl.dot(ufl.grad(u), ufl.grad(v))


class Imaginary(fx.Heat):
    def response(self, u, c):
        return ufl.sqrt(-1 - u**2) * c.dx


class AtTheWall(fx.Heat):
    def response(self, u, c):
        return (u + 1) * c.ds({"x": 0})


class Gust(fx.Parameter):
    def apply_nominal(self, scenarios, case):
        pass


def with_options(solver="direct", **options):
    return beam(method=fx.Method(solver=solver, petsc_options=options))


def heated(physics):
    return beam(physics=physics, loads=[fx.Load({"x": 16}, 1)])


REFUSED = {
    "volume_fraction must be above 0 and at most 1": lambda: fx.Design(volume_fraction=1.2),
    "filter_radius must be a finite number": lambda: fx.Design(filter_radius=float("nan")),
    "young must be a finite number": lambda: fx.Elasticity(young=float("inf")),
    "poisson must be above -1 and below 0.5": lambda: fx.Elasticity(poisson=0.5),
    "iterations must be a whole number": lambda: fx.Method(iterations=2.5),
    "Did you mean 'adaptive'": lambda: fx.Method(preset="adaptiv"),
    "must hold at least a batch": lambda: fx.Method(batch=4, memory=2),
    "memory must be at least 1 and at most 100,000": lambda: fx.Method(memory=10**7),
    "penalty must be at least 1": lambda: fx.Design(penalty=fx.Ramp(0.5, 3)),
    r"x must be \[low, high\]": lambda: fx.Support({"x": (3, 1)}),
    "force is zero": lambda: fx.Load({"x": 16}, (0, 0)),
    "cannot be negative": lambda: fx.Scenarios(["a"], [1, 2], [1.5, -0.5]),
    "negative scale": lambda: fx.LoadSize(distribution={"name": "norm", "scale": -1}),
    "exactly one of range": lambda: fx.Frequency(),
    "support 1: where: the region {x = 17} is empty": lambda: beam(
        supports=[fx.Support({"x": 17})]
    ),
    "passive 1: the region .* is empty": lambda: beam(passive=[fx.Passive({"y": 6}, 1)]),
    "has a z, but the mesh is 2D": lambda: beam(supports=[fx.Support({"z": 0})]),
    "rigid-body": lambda: beam(supports=[]),
    "translation along y": lambda: beam(supports=[fx.Support({"x": 0}, ["x"])]),
    "rotation": lambda: beam(supports=[fx.Support({"x": 0, "y": 0})]),
    "rigid-body rotation": lambda: bar("hexahedron", supports=[fx.Support({"x": 0, "y": 0})]),
    "level of the state": lambda: beam(physics=fx.Heat(source=1), supports=[], loads=[]),
    "nothing loads the part": lambda: beam(loads=[]),
    "pc_type 'gamg' only approximates": lambda: with_options(pc_type="gamg"),
    "pc_type 'jacobi' only approximates": lambda: with_options(pc_type="jacobi"),
    "does not solve its equation.*petsc_options": lambda: with_options(pc_type="bjacobi"),
    "does not solve its equation.*stricter": lambda: with_options("iterative", ksp_rtol=0.1),
    "sets the parameter 'frequency' too": lambda: beam(
        physics=shaken().physics, uncertainties=[*shaken().uncertainties] * 2
    ),
    "the nominal one too": lambda: advected(uncertainties=[Gust("angle", range=(0, 1))]),
    "in the nominal scenario": lambda: beam(
        uncertainties=[fx.LoadSize(range=(-1, 1))], method=fx.Method(deterministic=True)
    ),
    "whatever the design": lambda: heated(AtTheWall()),
    "load 1 acts only on fixed": lambda: beam(loads=[fx.Load({"x": 0}, (0, 1))]),
    "act only on fixed": lambda: beam(loads=[], uncertainties=[fx.LoadPosition({"x": 0}, (0, 1))]),
    "force must have 2 entries": lambda: beam(loads=[fx.Load({"x": 16}, (0, 1, 0))]),
    "off the mesh": lambda: beam(uncertainties=[fx.LoadPosition(**DECK, data=[3, 17])]),
    "negative count": lambda: beam(uncertainties=[fx.LoadPosition(**DECK, data=[[3, -1]])]),
    "not finite": lambda: beam(uncertainties=[fx.LoadPosition(**DECK, data=[np.nan])]),
    "larger than its region": lambda: beam(uncertainties=[fx.Damage(4, {"y": (0, 3)})]),
    "every frequency must be at least 0": lambda: beam(
        physics=fx.Harmonic(), uncertainties=[fx.Frequency(range=(-1, 1))]
    ),
    "no form of Elasticity uses it": lambda: beam(uncertainties=shaken().uncertainties),
    "'angle', which no uncertainty sets": lambda: advected(uncertainties=[]),
    "bilinear must return a UFL form": lambda: heated(Forgetful()),
    "needs a symmetric matrix": lambda: advected(method=fx.Method(solver="iterative")),
    "etching needs a projection": lambda: beam(
        uncertainties=[fx.Etching(range=(0, 0.1))], design=fx.Design(projection="none")
    ),
    "solid regions fill 0.5 ": lambda: beam(passive=[fx.Passive({"y": (0, 3)}, 1)]),
    "overlap in 4 cells": lambda: beam(
        passive=[fx.Passive({"x": (0, 2)}, 1), fx.Passive({"y": (0, 2)}, 0)]
    ),
    "'mirror' needs a box": lambda: bar("triangle", design=fx.Design(filter_boundary="mirror")),
    r"'wall' is unknown.*'bar' \(3\), 'left' \(1\)": lambda: bar(
        "triangle", supports=[fx.Support({"tag": "wall"})]
    ),
    "mesh is not symmetric": lambda: bar("triangle", symmetry=fx.Symmetry("x")),
    "supports are not symmetric": lambda: beam(symmetry=fx.Symmetry("x")),
    "passive regions are not symmetric": lambda: beam(
        symmetry=fx.Symmetry("y"), passive=[fx.Passive({"y": (0, 1)}, 1)]
    ),
    "Softening has no method mirror": lambda: beam(
        symmetry=fx.Symmetry("y"), uncertainties=[Softening()]
    ),
    "samples has 2 rows": lambda: beam(method=fx.Method(samples=[[0, 0], [1, 1]])),
    "row 1 of samples": lambda: beam(method=fx.Method(samples=[[40, 0]], iterations=1, batch=1)),
    "PETSc refuses petsc_options": lambda: beam(
        method=fx.Method(petsc_options={"pc_type": "magic"})
    ),
    "above the limit of 200,000,000": lambda: beam(mesh=fx.Box((10**5, 10**5))),
    r"needs about .* GB of memory": lambda: beam(mesh=fx.Box((500, 500, 500))),
    "neighbours of each": lambda: beam(design=fx.Design(filter_radius=1000)),
    "above the limit of 2,000,000": lambda: beam(uncertainties=[fx.Damage(2, step=1e-4)]),
}


@pytest.mark.parametrize("message", REFUSED)
@pytest.mark.collective
def test_refused(message):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(REFUSED[message]())


@pytest.mark.collective
def test_groups_must_divide_the_ranks():
    with pytest.raises(fx.InputError, match="groups must divide"):
        fx.optimize(beam(), groups=WORLD.size + 1)


@pytest.mark.collective
def test_a_design_belongs_to_its_mesh():
    with pytest.raises(fx.InputError, match="not the one that the design was made on"):
        fx.evaluate(fx.optimize(beam()), beam(mesh=fx.Box((8, 12), (16, 6))))


@pytest.mark.collective
def test_nan_never_reaches_a_design():
    with pytest.raises(fx.RunError, match="not finite"):
        fx.optimize(heated(Imaginary()))

    class Undefined(fx.Risk):
        def __call__(self, responses, probabilities):
            return 1.0, np.nan * probabilities

    with pytest.raises(fx.RunError, match="objective must return a finite value"):
        fx.optimize(beam(objective=Undefined()))


@pytest.mark.parametrize(
    ("message", "problem"),
    [
        ("under one cell", beam(design=fx.Design(filter_radius=0.9))),
        ("cut off a load", beam(uncertainties=[fx.Damage(2)])),
        (
            "replaces its other",
            beam(supports=[fx.Support({"x": 0}), fx.Support({"y": 0}, value=1)]),
        ),
        ("passive voids", beam(passive=[fx.Passive({"x": (15, 16), "y": (2, 4)}, 0)])),
        (
            "initial is not symmetric",
            beam(symmetry=fx.Symmetry("y"), design=fx.Design(initial=random_density(96))),
        ),
        ("at a resonance", shaken(loss_factor=0)),
        ("cut off a load", beam(uncertainties=[fx.Damage(6, {"x": (0, 12)})])),
    ],
)
def test_warned(message, problem):
    with pytest.warns(fx.ProblemWarning, match=message):
        fx.optimize(problem)


def test_a_sound_problem_gets_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fx.optimize(beam()).iterations == 6


def test_an_uncertainty_without_a_load_to_act_on():
    with pytest.warns(fx.ProblemWarning, match="a random factor changes nothing"):
        beam(loads=[], uncertainties=[fx.LoadSize(range=(1, 2))])


def test_a_hinge_that_swings_freely_gives_no_number(folder):
    squares = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 1, 0, 1, 1}; Coherence;"
    parts = {"mesh": meshed(squares), "loads": [fx.Load({"x": 2}, (0, -1))]}
    with (
        pytest.warns(fx.ProblemWarning, match=r"single nodes.*\(1, 1\)"),
        pytest.raises(fx.RunError, match="singular"),
    ):
        solid_response(supports=[fx.Support({"x": 0})], **parts)


def test_choices_in_any_letter_case():
    assert fx.Design(projection="Fixed", filter_boundary="MIRROR") == fx.Design(
        filter_boundary="mirror"
    )
    assert fx.Method(preset="Paper", solver="Direct", sampling="All") == fx.Method(
        preset="paper", solver="direct", sampling="all"
    )
    assert fx.Elasticity(plane="Strain").plane == "strain"
    assert fx.Support({}, ["X"]).fix == ("x",) and fx.Symmetry("Y").axis == "y"
    assert fx.LoadDirection(about="Z", distribution={"name": "Norm"}).about == "z"
    flags = fx.command_line().parse_args(["--preset", "Paper", "--ftBC", "n"])
    assert (flags.preset, flags.ftBC) == ("paper", "N")


@pytest.mark.parametrize(
    ("word", "hint"),
    [
        ("tool_diameter", ""),
        ("mass", ""),
        (".step", ""),
        ("stres", "stress"),
        ("volfrac", "volume_fraction"),
    ],
)
def test_a_hint_only_where_it_is_near(word, hint):
    said = suggestion(word, ["volume_fraction", "stress", ".stl"])
    assert said.startswith(f"Did you mean {hint!r}" if hint else "Known")


def test_a_huge_mesh_is_not_the_filter_s_fault():
    with pytest.raises(fx.InputError, match=r"^mesh: 1,000,000,000 cells"):
        fx.optimize(beam(mesh=fx.Box((1000, 1000, 1000))))
    tetrahedra = Budget(WORLD, Extent("tetrahedron", 10**8, 2 * 10**7), 0, 0)
    with pytest.raises(fx.InputError, match=r"^mesh: 100,000,000 cells"):
        tetrahedra.design_bytes(neighbours=137, samples=1, fields=1)


def test_groups_that_an_error_left_open_give_back_their_communicator():
    comm = (groups := Groups(MPI.COMM_SELF, 1)).comm
    assert comm
    del groups
    assert not comm
