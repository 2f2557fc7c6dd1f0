"""The rocker for a 3-axis mill: cut from both sides with a 6 mm ball nose, to walls of 4 mm."""

from dataclasses import replace
from pathlib import Path

import fx_stochtop as fx

rocker = fx.read_problem(Path(__file__).with_name("rocker.toml"))
shop = fx.Design(mill=["+z", "-z"], min_gap=6, min_thickness=4)
problem = replace(rocker, name="milled-rocker", design=shop)

fx.main(problem, fx.command_line(__doc__).parse_args())
