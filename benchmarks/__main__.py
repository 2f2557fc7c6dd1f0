import argparse

from .failures import fatigue, modes
from .fine_grids import ge_bracket, whole_runs
from .many import dimensions, field, loads, table
from .mountings import bearings, points
from .pdes import pdes
from .plane import harmonic, iteration, memory, mma, ranks, size, sweep
from .solid import accuracy, million, peer, scaling, tetrahedra

USUAL = (
    *(peer, accuracy, scaling, whole_runs, tetrahedra, points, bearings, modes, fatigue),
    *(iteration, sweep, ranks, size, memory, harmonic, mma),
    *(loads, table, dimensions, field, pdes),
)
BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (*USUAL, million, ge_bracket)}

parser = argparse.ArgumentParser(description="Print the tables of docs/performance.md.")
parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)} (default: all but two)")
names = parser.parse_args().names or [benchmark.__name__ for benchmark in USUAL]
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {', '.join(unknown)}")
print("| Measure | Result |\n|---|---|")
for name in names:
    for measure, figure in BENCHMARKS[name]():
        print(f"| {measure} | {figure} |", flush=True)
