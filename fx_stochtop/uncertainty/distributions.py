"""``scipy.stats`` distributions, to and from the tables of a problem file."""

import math
import sys
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import RAREST, Array
from ..common.errors import InputError


def as_distribution(value: Any) -> Any:
    """A frozen distribution, or one from a table such as ``{name = "norm", scale = 10}``."""
    if isinstance(value, dict):
        from scipy import stats  # slow to import

        families = stats.rv_continuous | stats.rv_discrete
        known = {name: it for name, it in vars(stats).items() if isinstance(it, families)}
        arguments = dict(value)
        name = arguments.pop("name", None)
        name = str(name).lower() if str(name).lower() in known else name
        if not isinstance(name, str) or name not in known:
            guess = checks.suggestion(name, known).partition("Known")[0]
            raise InputError(
                f"distribution needs the name of one in scipy.stats, not {name!r}. {guess}"
            )
        for key, argument in arguments.items():
            checks.key("distribution: the key", key, _argument_names(known[name]))
            if str(argument) in ("inf", "-inf"):  # an open end, which JSON holds as text
                arguments[key] = float(argument)
            else:
                checks.number(f"distribution: {key}", argument)
        try:
            value = known[name](**arguments)
        except TypeError:
            needed = ", ".join(_argument_names(known[name]))
            raise InputError(f"distribution {name} takes {needed}") from None
    if not (hasattr(value, "ppf") and hasattr(value, "cdf")):
        raise InputError(
            "distribution must be a frozen scipy.stats distribution with ppf and cdf, such as "
            "norm(0, 1). SciPy's newer classes, such as Normal and Mixture, have no ppf"
        )
    if np.ndim(value.ppf(0.5)):
        raise InputError("distribution must be of one number, but its arguments are arrays")
    if not math.isfinite(value.ppf(0.5)):
        raise InputError("distribution has an argument out of range, such as a negative scale")
    return value


def is_discrete(distribution: Any) -> bool:
    return hasattr(distribution, "pmf")


def chances_between(distribution: Any, lower: Array, upper: Array) -> Array:
    """P(lower < x ≤ upper). Each tail counts from its own end, where nothing cancels."""
    survival = getattr(distribution, "sf", lambda x: 1 - distribution.cdf(x))
    below = distribution.cdf(upper) - distribution.cdf(lower)
    chances = np.where(lower < distribution.ppf(0.5), below, survival(lower) - survival(upper))
    if is_discrete(distribution) or not chances.any():
        return chances
    # What is too rare for floating point can still be the worst case.
    first, last = distribution.ppf([0, 1])
    likely = np.flatnonzero(chances)
    in_tails = (lower > lower[likely[-1]]) | (lower < lower[likely[0]])
    possible = in_tails & (np.minimum(upper, last) > np.maximum(lower, first))
    return np.where(possible, RAREST, chances)


def distribution_table(distribution: Any) -> dict[str, Any] | None:
    """The table that gives this distribution back, if there is one."""
    family: Any = getattr(distribution, "dist", None)
    named = getattr(sys.modules.get("scipy.stats"), str(getattr(family, "name", "")), None)
    if named is None or type(named) is not type(family):
        return None
    arguments = dict(zip(_argument_names(family), distribution.args, strict=False))
    return {"name": family.name, **arguments, **distribution.kwds}


def _argument_names(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
