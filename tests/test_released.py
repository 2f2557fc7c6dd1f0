"""Whatever a release has offered is still there.

data/released.txt lists it. At a release, add to that list with `python tests/test_released.py`.
"""

import argparse
import dataclasses
import inspect
import re
import runpy
from contextlib import suppress
from unittest.mock import patch

from helpers import DATA, DEMOS, beam

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.method.samplers import SAMPLERS
from fx_stochtop.storage import problem_file

LIST = DATA / "released.txt"


def arguments(name, function):
    with suppress(ValueError):  # built-in classes have no signature
        found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
        for place, parameter in enumerate(found):
            yield f"{name} takes {parameter.name}"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{name} takes {parameter.name} in place {place + 1}"
            if parameter.default is not parameter.empty:
                yield f"{name} does not need {parameter.name}"


def members(name, thing):
    for member in dir(thing):
        if not member.startswith("_") and not hasattr(Exception, member):
            yield f"{name}.{member}"
            if inspect.isfunction(method := inspect.getattr_static(thing, member)):
                yield from arguments(f"{name}.{member}", method)


def names():
    for name in fx.__all__:
        thing = getattr(fx, name)
        yield name
        if not (inspect.isclass(thing) and issubclass(thing, fx.Domain | fx.Context)):
            yield from arguments(name, thing)  # users never make those two
        if inspect.isclass(thing):
            yield from members(name, thing)
            needed = sorted(getattr(thing, "__abstractmethods__", []))
            yield f"a subclass of {name} needs {needed}"
            if name == "Physics" and not needed:  # to need less breaks nothing
                yield "a subclass of Physics needs ['bilinear']"


def handed_to_users_code():
    seen = {}

    class Physics(fx.Elasticity):
        def bilinear(self, u, v, c):
            seen["Context"] = c
            return super().bilinear(u, v, c)

    class Uncertainty(fx.LoadSize):
        def apply(self, point, case):
            seen.update(Case=case, Domain=case.domain)

    class Sampler(fx.Sampler):
        def __call__(self, request):
            seen.update({"Request": request, "Request.scenarios": request.scenarios})
            seen["Request.coverage"] = request.coverage
            return request.scenarios.points[:1]

    method = fx.Method(iterations=2, batch=1, sampling=Sampler())
    problem = beam(physics=Physics(), uncertainties=[Uncertainty(data=[1, 2])], method=method)
    seen["Result"] = result = fx.optimize(problem)
    seen.update(Statistics=fx.evaluate(result), Scenarios=fx.Scenarios(["a"], [1]))
    for name, thing in seen.items():
        yield from (f"{name}.{member}" for member in dir(thing) if not member.startswith("_"))
    yield from (f"history column {column}" for column in result.history)


def parser_of(program):
    """Stops a program where it would read its command line."""
    with patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with suppress(SystemExit):
            program()
    return parse.call_args.args[0]


def flags(name, parser):
    for action in parser._actions:
        if isinstance(action.choices, dict) and not action.option_strings:
            for command, its_parser in action.choices.items():
                yield from flags(f"{name} {command}", its_parser)
        for flag in action.option_strings:
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def command_lines():
    yield from flags("fx-stochtop", parser_of(cli.main))
    shared = set(flags("", fx.command_line()))
    for demo in DEMOS.glob("*.py"):
        own = set(flags("", parser_of(lambda demo=demo: runpy.run_path(str(demo)))))
        assert own >= shared
        yield from (f"demos/{demo.name}{flag}" for flag in own - shared)
    yield from (f"command_line{flag}" for flag in shared)


def file_keys():
    """A refusal lists the keys that a table takes."""

    def known(tables):
        try:
            problem_file.build_problem({"name": "", "mesh": {"cells": [1, 1]}} | tables, DATA)
        except fx.InputError as error:
            return re.search("Known: (.*)", str(error))[1].split(", ")

    def table(name, **entries):
        return {name: [entries] if name in problem_file.LISTS else entries}

    yield from (f"[{name}]" for name in known({"?": 0}))
    for name in ("mesh", "support", "load", "passive", "design", "symmetry", "method"):
        yield from (f"[{name}] {key}" for key in known(table(name, **{"?": 0})))
    for name in ("physics", "uncertainty", "objective"):
        for kind in known(table(name, kind="?")):
            keys = known(table(name, kind=kind, **{"?": 0}))
            yield from (f"[{name}] {kind} {key}" for key in ["kind", *keys] if key != "none")
    yield from (f"where {key}" for key in known(table("support", where={"?": 0})))
    for kind, sampler in SAMPLERS.items():
        keys = ["kind", *(field.name for field in dataclasses.fields(sampler))]
        yield from (f"[method] sampling {kind} {key}" for key in keys)
    choices = {
        "method": ["preset", "solver"],
        "design": ["projection", "filter_boundary"],
        "physics": ["plane"],
    }
    for name, keys in choices.items():
        for key in keys:
            yield from (f"[{name}] {key} = {word}" for word in known(table(name, **{key: "?"})))


def offered():
    return {*names(), *handed_to_users_code(), *command_lines(), *file_keys()}


def test_nothing_released_has_disappeared():
    released = set(LIST.read_text().splitlines())
    assert len(released) > 500
    assert sorted(released - offered()) == []


if __name__ == "__main__":
    before = LIST.read_text().splitlines() if LIST.exists() else []
    LIST.write_text("".join(f"{line}\n" for line in sorted({*before, *offered()})))
