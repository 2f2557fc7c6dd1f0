"""Problem files, as people write them."""

import shutil

import numpy as np
import pytest
from helpers import DATA, ENCODINGS

import fx_stochtop as fx


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_problem_files_from_windows(encoding, tmp_path):
    case = DATA / "cases" / "load-position"
    copy = shutil.copytree(case, tmp_path / "Büro 2")
    (copy / "données brutes").mkdir()
    (copy / "positions.csv").rename(copy / "données brutes" / "où.csv")
    text = (
        (case / "problem.toml").read_text().replace('"positions.csv"', "'données brutes\\où.csv'")
    )
    (copy / "problem.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    found, expected = (fx.read_problem(folder / "problem.toml") for folder in (copy, case))
    assert fx.evaluate(np.ones(480), found).mean == fx.evaluate(np.ones(480), expected).mean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume_fraction", "volume_fracton", "design: .*Did you mean 'volume_fraction'"),
        ("[design]", "[desing]", "Did you mean 'design'"),
        ("{ x = 40 }", "{ xx = 40 }", "support 2: where: .*Did you mean 'x'"),
        ('"damage"', '"damaged"', "uncertainty 1: .*Did you mean 'damage'"),
        ("every = 10", "evry = 10", "design: beta: .*Did you mean 'every'"),
        ("size = 4\n", "", "uncertainty 1: the key 'size' is missing"),
        ("[[load]]", "[load]", "double brackets"),
        ("eta = 0.5", "eta = nan", "design: eta must be a finite number"),
        ("eta = 0.5", 'eta = "0.5"', "design: eta must be a finite number"),
        ("eta = 0.5", "eta = 0,5", "not valid TOML.*line"),
        ("cells = [40, 12]", "cells = [40, 0]", "mesh: cells must be at least 1"),
    ],
)
def test_mistakes_in_a_problem_file(old, new, message, tmp_path):
    text = (DATA / "cases" / "damage" / "problem.toml").read_text()
    (tmp_path / "p.toml").write_text(text.replace(old, new))
    with pytest.raises(fx.InputError, match=r"p\.toml: .*" + message):
        fx.read_problem(tmp_path / "p.toml")
