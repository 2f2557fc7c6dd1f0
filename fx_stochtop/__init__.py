"""Topology optimization under uncertainty on FEniCSx."""

from .common import startup

startup.start()

from .boundary.loads import Load
from .boundary.lumped import Mass, Spring
from .boundary.points import Point
from .boundary.support import Support
from .common.errors import InputError, ProblemWarning, RunError
from .constraint import Constraint
from .design.schedule import Ramp, Steps
from .design.settings import Design, Part, Passive
from .design.symmetry import Symmetry
from .domain.case import Case
from .domain.domain import Domain
from .domain.meshes.box import Box
from .domain.meshes.file import MeshFile
from .domain.region import Region
from .evaluate import evaluate, functions
from .evaluation.statistics import Statistics
from .evaluation.verdict import Verdict
from .evaluator import Evaluator
from .flags import command_line, main
from .matlab import topS140, topS140_load
from .method.risk import CVaR, Mean, PNorm, Quantile, Risk, Worst
from .method.samplers import Oversample, Request, Sampler
from .method.settings import Method
from .modes.buckling import Buckling
from .modes.frequency import NaturalFrequency
from .optimize import optimize
from .physics.base import Pencil, Physics
from .physics.context import Context
from .physics.elasticity import Elasticity
from .physics.harmonic import Harmonic
from .physics.heat import Heat
from .problem import Problem
from .responses.base import Response
from .responses.fatigue.fatigue import Fatigue
from .responses.nodal import Displacement, Temperature
from .responses.stress import Stress
from .responses.totals import Compliance, Volume
from .responses.values import Value
from .result import Result
from .runner.finish import finish
from .runner.run import run
from .runner.verify import verify
from .storage.problem_file import read_problem
from .storage.results import load
from .taylor import taylor_test
from .uncertainty.base import Scenarios, Uncertainty
from .uncertainty.damage import Damage
from .uncertainty.load_cone import LoadCone
from .uncertainty.load_position import LoadPosition
from .uncertainty.load_table import LoadTable
from .uncertainty.local import Etching, Parameter, Stiffness
from .uncertainty.scalar import Frequency, LoadDirection, LoadSize

__all__ = [
    "Box",
    "Buckling",
    "CVaR",
    "Case",
    "Compliance",
    "Constraint",
    "Context",
    "Damage",
    "Design",
    "Displacement",
    "Domain",
    "Elasticity",
    "Etching",
    "Evaluator",
    "Fatigue",
    "Frequency",
    "Harmonic",
    "Heat",
    "InputError",
    "Load",
    "LoadCone",
    "LoadDirection",
    "LoadPosition",
    "LoadSize",
    "LoadTable",
    "Mass",
    "Mean",
    "MeshFile",
    "Method",
    "NaturalFrequency",
    "Oversample",
    "PNorm",
    "Parameter",
    "Part",
    "Passive",
    "Pencil",
    "Physics",
    "Point",
    "Problem",
    "ProblemWarning",
    "Quantile",
    "Ramp",
    "Region",
    "Request",
    "Response",
    "Result",
    "Risk",
    "RunError",
    "Sampler",
    "Scenarios",
    "Spring",
    "Statistics",
    "Steps",
    "Stiffness",
    "Stress",
    "Support",
    "Symmetry",
    "Temperature",
    "Uncertainty",
    "Value",
    "Verdict",
    "Volume",
    "Worst",
    "command_line",
    "evaluate",
    "finish",
    "functions",
    "load",
    "main",
    "optimize",
    "read_problem",
    "run",
    "taylor_test",
    "topS140",
    "topS140_load",
    "verify",
]
