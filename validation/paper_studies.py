"""The paper's studies. Each is a generator: it yields its runs, then its table."""

from collections.abc import Iterator

import numpy as np

import fx_stochtop as fx

from .report import Table, draw_designs, number, panels, paper, save
from .runs import Run

Study = Iterator[list[Run] | Table]


def clamp() -> Study:
    reference = Run("clamp", "clamp.py --exact-every 300")
    nominal = Run("clamp-deterministic", "clamp.py --deterministic")
    gradient = Run("clamp-gradient", "clamp.py --symmetric gradient")
    both = Run("clamp-symmetric", "clamp.py --symmetric")
    frozen = "clamp.py --frozen {clamp-symmetric} --iterations 500"
    plain, mirrored = (
        Run("frozen", frozen),
        Run("frozen-mirrored", frozen + " --symmetric distance"),
    )
    yield [reference, nominal, gradient, both, plain, mirrored]

    table, history = Table(), reference.load().history
    published, published_exact = paper("clamp_estimate"), paper("clamp_exact")
    deviation = np.abs(history["mean"][:100] / published["mean"][:100] - 1).max()
    table.add(
        "Starting design, exact mean",
        "51.06269673515",
        f"{history['evaluated'][0]:.11f}",
        reference,
    )
    table.add("First estimate", "49.9027306485921", f"{history['mean'][0]:.13f}", reference)
    table.add("First 100 estimates, largest relative difference", "", f"{deviation:.1e}", reference)
    table.add("Final estimate", "9.49", history["mean"][-1], reference)
    table.add("Exact mean", "9.34", reference.mean(), reference)
    table.add("Optimized without damage", "19.38", nominal.mean(), nominal)
    table.add("Mirrored gradient", "9.39", gradient.mean(), gradient)
    table.add("Mirrored gradient and distance", "9.41", both.mean(), both)
    errors = {run: np.abs(run.load().history["mean"] / run.mean() - 1) for run in (plain, mirrored)}
    for run, what in ((plain, "Frozen design"), (mirrored, "The same with the mirrored distance")):
        table.add(
            f"{what}, mean error over samples 101 to 500",
            "",
            f"{errors[run][100:].mean():.2%}",
            run,
        )
    table.checks = {
        "the first 100 estimates equal the paper's to 1e-6": deviation <= 1e-6,
        "the exact mean is at most 9.63": reference.mean() <= 9.63,
        "the deterministic design is at least 1.5 times worse": nominal.mean()
        >= 1.5 * reference.mean(),
    }

    designs = {"random damage": reference, "no damage": nominal, "mirrored gradient": gradient}
    draw_designs("clamp-designs", designs | {"mirrored gradient and distance": both}, 2)
    left, right = curves = panels(1, 2, 3.6)
    left.plot(published["iteration"], published["mean"], color="0.7", label="estimate, paper")
    left.plot(history["iteration"], history["mean"], lw=0.8, label="estimate, here")
    left.plot(
        published_exact["iteration"], published_exact["exact_mean"], "k:", label="exact, paper"
    )
    left.plot(history["iteration"], history["evaluated"], "o", ms=4, label="exact, here")
    left.set(xlabel="iteration", ylabel="mean compliance", ylim=(8, 25))
    for run, label in ((plain, "plain distance"), (mirrored, "mirrored distance")):
        right.loglog(np.arange(1, 501), errors[run], lw=0.8, label=label)
    right.set(xlabel="samples", ylabel="relative error on a frozen design", ylim=(1e-4, 1))
    left.legend()
    right.legend()
    save(curves, "clamp-curves")
    yield table


def ensemble() -> Study:
    run = Run("ensemble", "clamp.py --runs 10 --seed 1 --exact-every 500")
    yield [run]

    ours = np.genfromtxt(run.folder / "ensemble.csv", delimiter=",", names=True)
    table, published = Table(), paper("clamp_quantiles")
    for level in (10, 50, 90):
        key = f"q{level}"
        table.add(f"Exact mean, {level} % quantile", number(published[key][-1]), ours[key][-1], run)
    table.checks = {"the median lies in 9.29 to 9.63": 9.29 <= ours["q50"][-1] <= 9.63}

    axes = panels(1, 1, 3.2)
    axes.fill_between(published["iteration"], published["q10"], published["q90"], color="0.85")
    axes.plot(published["iteration"], published["q50"], color="0.4", label="paper, 100 seeds")
    spread = [ours["q50"] - ours["q10"], ours["q90"] - ours["q50"]]
    axes.errorbar(
        ours["iteration"], ours["q50"], spread, fmt="o", capsize=4, label="here, 10 seeds"
    )
    axes.set(xlabel="iteration", ylabel="exact mean: 10, 50 and 90 %", ylim=(9, 12))
    axes.legend()
    save(axes, "clamp-ensemble")
    yield table


def beam() -> Study:
    runs = {
        kind: Run(f"beam-{kind}", f"beam.py --sampling {kind}")
        for kind in ("uniform", "oversample", "grid")
    }
    yield list(runs.values())

    uniform, oversample, grid = runs.values()
    table = Table()
    table.add("Uniform, final estimate", "1,262.74", uniform.load().estimate, uniform)
    table.add("Uniform, exact mean", "496.84", uniform.mean(), uniform)
    table.add("Oversampled, final estimate", "460.87", oversample.load().estimate, oversample)
    table.add("Oversampled, exact mean", "383.39", oversample.mean(), oversample)
    table.add("Grid, final estimate", "379.96", grid.load().estimate, grid)
    table.add("Grid, exact on its 60 holes", "380.03", grid.mean(), grid)
    everywhere = fx.evaluate(grid.load(), uniform.load().problem).mean
    table.add(
        "Grid, exact on all holes (`evaluate` under the first problem)", "490.58", everywhere, grid
    )
    table.checks = {
        "oversampling is within 5 % of 383.39": abs(oversample.mean() / 383.39 - 1) <= 0.05,
        "oversampling beats uniform sampling": oversample.mean() < uniform.mean(),
        "the grid's estimate is within 2 % of its exact value": abs(
            grid.load().estimate / grid.mean() - 1
        )
        <= 0.02,
    }
    draw_designs("beam-designs", runs, 3)
    yield table


def load() -> Study:
    short = "load_position.py --sampling all --preset adaptive --iterations 50"
    runs = {
        "From the data": Run("load-distribution", "load_position.py --sampling distribution"),
        "Uniform": Run("load-uniform", "load_position.py --sampling uniform"),
        "All, short schedule": Run("load-all", short),
        "All, short schedule, optimized at p = 6": Run("load-all-6", short + " --penal 6"),
    }
    yield list(runs.values())

    table = Table()
    published = ["203.37, 209.84", "23.63, 24.50", "23.95, 27.77", "24.61, 25.14"]
    for (what, run), figures in zip(runs.items(), published, strict=True):
        means = [number(fx.evaluate(run.load(), penalty=p).mean) for p in (3, 6)]
        table.add(f"{what}: exact at p = 3, 6", figures, ", ".join(means), run)
    table.checks = {
        "uniform sampling is within 3 % of 23.63": abs(runs["Uniform"].mean() / 23.63 - 1) <= 0.03
    }
    draw_designs("load-designs", runs, 2)
    yield table


def dynamic() -> Study:
    runs = {
        "Static": Run("dynamic-static", "dynamic.py --iterations 800 --static"),
        "P = 1": Run("dynamic-1", "dynamic.py --iterations 800 --pnorm 1"),
        "P = 10": Run("dynamic-10", "dynamic.py --pnorm 10"),
    }
    yield list(runs.values())

    published = np.array(
        [[207.83, 444.05, 1754.30], [239.42, 228.84, 786.05], [282.02, 294.00, 408.53]]
    )
    table, axes, curves, ours = (
        Table(),
        panels(1, 1, 3.6),
        paper("dynamic_response"),
        np.zeros((3, 3)),
    )
    for index, (what, run) in enumerate(runs.items()):
        statistics = run.load().statistics
        ours[index] = statistics.responses[0], statistics.mean, statistics.max
        figures = ("; ".join(map(number, row[index])) for row in (published, ours))
        table.add(f"{what}: c(0); mean; maximum", *figures, run)
        axes.semilogy(statistics.points, statistics.responses, f"C{index}", label=what)
        axes.semilogy(curves["omega"], curves[curves.dtype.names[index + 1]], f"C{index}:")
    for index, (what, figure) in enumerate(zip(runs, ("c(0)", "mean", "maximum"), strict=True)):
        wins = (
            ours[:, index].argmin() == index
            and ours[index, index] <= 1.15 * published[index, index]
        )
        table.checks[f"{what} has the lowest {figure}, at most 15 % above the paper's"] = wins
    axes.set(xlabel="angular frequency (dotted: the paper)", ylabel="|F·u|")
    axes.legend()
    save(axes, "dynamic-response")
    draw_designs("dynamic-designs", runs, 3)
    yield table
