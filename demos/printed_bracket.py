"""The engine bracket for a printer that needs walls of 3 mm, and builds without supports."""

from dataclasses import replace
from pathlib import Path

import fx_stochtop as fx

bracket = fx.read_problem(Path(__file__).with_name("engine_bracket.toml"))
shop = fx.Design(overhang="+z", min_thickness=3)
problem = replace(bracket, name="printed-bracket", design=shop)

fx.main(problem, fx.command_line(__doc__).parse_args())
