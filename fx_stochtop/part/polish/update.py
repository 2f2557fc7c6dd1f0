"""One step of a shape, by moving asymptotes. Its variables are the field's changes, blurred."""

import numpy as np
from mpi4py import MPI

from ...analysis.goals import Goal
from ...common.arrays import Array
from ...method import mma
from ...method.risk import Worst
from ..shape.shape import Shape
from .follower import Follower
from .steering import Linearized

# In cells of the design
REACH = 0.12, 0.03  # of a step: from the first to the last of the first round
BLUR = 0.7
SKIN = 0.5  # Area costs as much as a layer so thick, which smooths the surface.
# The asymptotes' distance, against the reach. A stress changes by its own size over about a cell,
# and its P-th power P times as fast. With wider ones, each step would overshoot the limit.
WIDTHS = 0.3, 1.5
# Shares
GAIN = 0.5  # the share of a violation that one step removes
# Of what the longest step could remove. To ask for all would thicken whatever helps in the least.
MOST_AIM = 0.4
PATIENCE = 0.15  # Beyond this violation the objective waits, or it would eat the part.


def first_asymptotes(shape: Shape) -> mma.Asymptotes:
    return mma.Asymptotes.first(shape.field.size, WIDTHS[1] * REACH[0])


def next_shape(
    shape: Shape,
    follower: Follower,
    asymptotes: mma.Asymptotes,
    goals: list[Goal],
    linearized: Linearized,
    margins: Array,
    reach: float,
    sharpness: float,
) -> tuple[Shape, mma.Asymptotes]:
    """Each of the ``goals`` is to keep its margin. The surface moves by ``reach`` cells at most."""
    knots, cell, values = shape.knots, shape.knots.cell, linearized.values
    rows = follower.backward(linearized.gradients)
    if overhangs := shape.morphology.overhangs:
        rows[:-2] = overhangs.passed_down(shape.field, rows[:-2], rows[-2])
    rows = np.array([cell * knots.blurred(shape.rules.averaged(r), BLUR).ravel() for r in rows])
    near = np.flatnonzero(rows[-2])
    rows, d_volume, d_area = rows[:-2, near], rows[-2, near], rows[-1, near]

    count = sum(goal.asker == "objective" for goal in goals)
    objective = Worst().smooth_slopes(values[:count], np.ones(count), sharpness) @ rows[:count]
    objective += SKIN * cell * d_area * np.abs(objective).sum() / np.abs(d_volume).sum()
    limits, widths = goals[count:], asymptotes.widths[near]
    violations = margins[count:] + np.array([*map(Goal.violation, limits, values[count:])])
    slopes = rows[count:] / [[goal.size] for goal in limits]
    aims = np.minimum(GAIN * violations, MOST_AIM * np.abs(slopes) @ np.minimum(reach, widths))

    gaps = shape.field - shape.lower, shape.upper - shape.field
    down, up = ((gap.ravel()[near] / cell).clip(0, reach) for gap in gaps)
    shares, step = np.abs(d_volume) / np.abs(d_volume).sum(), np.zeros(shape.field.size)
    effort = float(np.exp(-max(0, violations.max()) / PATIENCE))
    step[near] = mma.step(
        MPI.COMM_SELF, (down, up), widths, shares, objective, aims, slopes, effort
    )
    change = follower.extended(cell * knots.blurred(step.reshape(shape.field.shape), BLUR))
    change += reach / REACH[0] * shape.smoothing()
    asymptotes = asymptotes.after(step, WIDTHS[0] * reach, WIDTHS[1] * reach)
    return shape.moved(change).fit_to_make(), asymptotes
