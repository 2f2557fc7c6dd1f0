import argparse
import os
import sys

from . import (
    ablation,
    failure_studies,
    limit_studies,
    many_studies,
    own_studies,
    paper_studies,
    part_studies,
    pde_studies,
    quadratic_studies,
    shop_studies,
    verify_studies,
)
from .report import PICTURES, publish
from .runs import GE_FILE, ROOT, execute

STUDIES = {
    "ensemble": paper_studies.ensemble,  # the longest run starts first
    "load": paper_studies.load,
    "clamp": paper_studies.clamp,
    "beam": paper_studies.beam,
    "dynamic": paper_studies.dynamic,
    "adaptive": own_studies.adaptive,
    "ablation": ablation.ablation,
    "quadratic": quadratic_studies.quadratic,
    "verify": verify_studies.verify,
    "limits": limit_studies.limits,
    "inverter": limit_studies.inverter,
    "many": many_studies.many,
    "demos": own_studies.demos,
    "pdes": pde_studies.pdes,
    "finished": part_studies.finished,
    "finished-clamp": part_studies.finished_clamp,
    "flagship": part_studies.flagship,
    "mounted": part_studies.mounted,
    "du-olhoff": failure_studies.du_olhoff,
    "column": failure_studies.column,
    "ringing": failure_studies.ringing,
    "post": failure_studies.post,
    "failing-parts": failure_studies.failing_parts,
    "rules": shop_studies.rules,
    "cantilever": shop_studies.cantilever,
    "shop": shop_studies.shop,
    "ge": part_studies.ge,
    "ge-fine": part_studies.ge_fine,
}

parser = argparse.ArgumentParser(description="Run studies, and rewrite docs/validation.md.")
parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)} (default: all)")
parser.add_argument("--reuse", action="store_true", help="keep the runs that have finished")
args = parser.parse_args()
if unknown := set(args.studies) - set(STUDIES):
    parser.error(f"there is no study {', '.join(unknown)}")

os.chdir(ROOT)
for name in () if GE_FILE.exists() else ("ge", "ge-fine"):
    if name in args.studies:
        parser.error(f"{name} needs {GE_FILE}; docs/validation.md says where to get it")
    del STUDIES[name]
PICTURES.mkdir(exist_ok=True)
studies = {name: STUDIES[name]() for name in args.studies or STUDIES}
execute([run for study in studies.values() for run in next(study)], args.reuse)
missed = False
for name, study in studies.items():
    table = next(study)
    publish(name, table)
    print(f"\n{name}\n\n{table.markdown()}")
    missed |= not all(table.checks.values())
sys.exit(missed)
