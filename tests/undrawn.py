"""`python undrawn.py SCRIPT ...` runs a script without pictures, which take longer than a test."""

import runpy
import sys

import fx_stochtop  # noqa: F401


def switch_pictures_off(replace):
    run = sys.modules["fx_stochtop.runner.run"]
    for owner, name in ((run, "write_report"), (run, "draw_setup"), (run.Portrait, "save")):
        replace(owner, name, lambda *arguments: None)
    replace(sys.modules["fx_stochtop.runner.finish"], "write_report", lambda *arguments: None)


if __name__ == "__main__":
    switch_pictures_off(setattr)
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
