# Every target first builds .venv, and runs inside it.
export PATH := $(CURDIR)/.venv/bin:$(PATH)
unexport PYTHONDONTWRITEBYTECODE

# The tests that start no process and draw little
QUICK = tests/analysis tests/design tests/method tests/physics tests/responses tests/readers/test_tables.py \
	$(addprefix tests/test_,evaluate.py layout.py optimize.py reference_cases.py released.py taylor.py)

# They run alone, since they need every core.
ON_RANKS = tests/test_ranks.py

.PHONY: setup demo lint quick test test-all test-install bench validate

setup: .venv/installed

.venv/installed: pyproject.toml requirements.txt scripts/setup
	scripts/setup
	touch $@

demo: setup
	.venv/bin/mpirun -n 4 python demos/clamp.py

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

quick: lint
	.venv/bin/pytest --brief -q -n 2 --dist worksteal $(QUICK)

test: BRIEF = --brief
test test-all: lint
	.venv/bin/pytest $(BRIEF) -n 2 --dist worksteal --ignore $(ON_RANKS)
	.venv/bin/pytest $(BRIEF) $(ON_RANKS)

test-install: setup
	.venv/bin/pytest -m install

bench: setup
	.venv/bin/pip install --quiet --constraint requirements.txt --editable '.[bench]'
	.venv/bin/python -m benchmarks $(ONLY)

validate: setup
	.venv/bin/python -m validation $(ONLY)
