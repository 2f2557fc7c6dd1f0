"""What the user says about the method, and the presets that fill in the rest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..design.schedule import Ramp, Schedule, Steps, as_schedule
from ..readers.tables import Data, as_data
from .samplers import SAMPLERS, Adaptive, Distribution, Sampler

MOST_SAMPLES_HELD = 100_000
SOLVERS = ("auto", "direct", "iterative")
UPDATES = ("auto", "oc", "mma")


@dataclass(frozen=True)
class Preset:
    """What a user leaves open, and what no key sets.

    Attributes:
        sharpness: How closely the smooth aggregate follows a maximum.
        surveyed_scale: A factor on distances between scenarios, once a check has seen them all.
            Its ratios then bridge those distances, and fresh samples are worth more than near ones.
        checks: Whether a run without limits is evaluated along the way too.
        edges: Over β, the relative greyness that the edges of members explain.
        always_oc: Whether optimality criteria also serve where material can do harm.
        rough: Whether a stochastic gradient may come from loose solves.
        shortcuts: Whether random loads are superposed, and many dimensions averaged.
        decay: The share of its weight that an averaged sample loses per iteration.
        spare_batches: How many samples without weight are kept. Newer ones have replaced them, and
            the design moves on, so only the last few ever win again.
        align: How the grid of a `Damage` lies in its room.
    """

    iterations: int
    batch: int
    batch_on_one_matrix: int
    memory: int
    move: Schedule
    beta: Schedule
    sampling: Sampler
    seed: int
    distance_scale: float
    surveyed_scale: float
    checks: bool
    always_oc: bool
    rough: bool
    shortcuts: bool
    decay: Schedule
    spare_batches: float
    align: str
    edges: float = 3.0
    sharpness: Schedule = field(default_factory=lambda: Ramp(6, 40, over=0.8))


PRESETS = {
    "adaptive": Preset(
        iterations=300,
        batch=4,
        batch_on_one_matrix=16,
        memory=1000,
        move=Ramp(0.05, 0.003, pace=1.05),
        beta=Ramp(2, 32, over=0.8, pace=1.05),
        sampling=Adaptive(),
        seed=0,
        distance_scale=6,
        surveyed_scale=0.25,
        checks=True,
        always_oc=False,
        rough=True,
        shortcuts=True,
        decay=Ramp(1, 0.1),  # as the steps shrink, old samples stay true for longer
        spare_batches=10,
        align="both",
    ),
    "paper": Preset(
        iterations=1500,
        batch=1,
        batch_on_one_matrix=1,
        memory=2000,
        move=0.01,
        beta=Steps(start=2, step=1, every=50, stop=16),
        sampling=Distribution(),
        seed=5489,  # MATLAB's
        distance_scale=1,
        surveyed_scale=1,
        checks=False,
        always_oc=True,
        rough=False,
        shortcuts=False,
        decay=0.1,
        spare_batches=math.inf,
        align="lower",
    ),
}
# Where a few cells decide a response, a sharp projection makes it jump from step to step, and old
# samples soon call a part safe that no longer is.
FOR_FRAGILE = PRESETS | {
    "adaptive": replace(
        PRESETS["adaptive"],
        batch=8,
        batch_on_one_matrix=8,
        move=Ramp(0.05, 0.002, pace=1.05),
        beta=Ramp(1, 16, over=0.8, pace=1.05),
        edges=2,
        distance_scale=1.5,
        surveyed_scale=1,
    )
}
# With a soft start, a faint web would brace the part against buckling, and then tear at random.
# Its members are so thin that their grey edges count, unless the end is sharp.
FOR_WEBS = PRESETS | {
    "adaptive": replace(PRESETS["adaptive"], beta=Ramp(4, 128, over=0.85, pace=1.05))
}


def for_averages(preset: Preset, demanding: bool) -> Preset:
    """For runs whose samples are averaged. ``demanding`` ones have limits, or a narrow risk."""
    if not preset.shortcuts:
        return preset
    if demanding:  # a lagging average makes the design swing around a limit
        return replace(preset, decay=0.7, batch=8)
    # Large steps and a soft start keep the first samples' noise from deciding the layout.
    return replace(preset, move=Ramp(0.1, 0.005, pace=1.05), beta=Ramp(1, 64, pace=1.05))


@dataclass(kw_only=True)
class Method:
    """How to optimize. What is left at None comes from the preset.

    Attributes:
        preset: ``"adaptive"``, or ``"paper"`` for the published method.
        iterations: How many.
        batch: Samples per iteration.
        memory: The most samples to remember.
        move: The largest change of a design variable in one iteration.
        seed: That of the samples.
        sampling: A `Sampler`, or the name of one.
        samples: The samples themselves, in order, in place of ``sampling``.
        distance_weight: What a unit of distance between scenarios counts against a unit between
            designs: one number, or one per uncertainty.
        distance_scale: A factor on the preset's distance weight.
        deterministic: Optimize for the nominal scenario alone. Evaluation still sees them all.
        exact_every: Evaluate the design along the way, every so many iterations.
        runs: Repeat the run with successive seeds (`run` only).
        solver: ``"direct"`` (MUMPS), ``"iterative"`` (conjugate gradients with multigrid), or
            ``"auto"`` for the faster one.
        update: ``"oc"`` (optimality criteria), ``"mma"`` (moving asymptotes), or ``"auto"``.
        petsc_options: Passed to the solver, after its defaults.
    """

    preset: str = "adaptive"
    iterations: int | None = None
    batch: int | None = None
    memory: int | None = None
    move: Schedule | None = None
    seed: int | None = None
    sampling: Sampler | str | None = None
    samples: Data | None = None
    distance_weight: float | Sequence[float] | None = None
    distance_scale: float = 1.0
    deterministic: bool = False
    exact_every: int | None = None
    runs: int = 1
    solver: str = "auto"
    update: str = "auto"
    petsc_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.preset = checks.choice("preset", self.preset, PRESETS)
        most = {"iterations": 10_000_000, "batch": MOST_SAMPLES_HELD, "memory": MOST_SAMPLES_HELD}
        for name in ("iterations", "batch", "memory", "exact_every"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, checks.integer(name, value, most=most.get(name, 10_000_000)))
        if self.batch and self.memory and self.memory < self.batch:
            raise InputError(f"memory ({self.memory}) must hold at least a batch ({self.batch})")
        if self.move is not None:
            self.move = as_schedule("move", self.move, least=0, most=1)
        self.runs = checks.integer("runs", self.runs, most=10_000)
        if self.seed is not None:
            self.seed = checks.integer("seed", self.seed, least=0, most=2**32 - self.runs)
        if self.sampling is not None:
            self.sampling = checks.as_kind("sampling", self.sampling, Sampler, SAMPLERS)
        if self.samples is not None:
            self.samples = as_data("samples", self.samples)
            if self.sampling is not None:
                raise InputError("give sampling or samples, not both")
        if self.distance_weight is not None:
            self.distance_weight = checks.vector("distance_weight", self.distance_weight, above=0)
        self.distance_scale = checks.number("distance_scale", self.distance_scale, above=0)
        checks.instance("deterministic", self.deterministic, bool)
        self.solver = checks.choice("solver", self.solver, SOLVERS)
        self.update = checks.choice("update", self.update, UPDATES)
        for key, value in checks.instance("petsc_options", self.petsc_options, dict).items():
            if not isinstance(key, str) or not isinstance(value, str | int | float | None):
                raise InputError(f"petsc_options: {key!r} must be text, a number, true or false")
