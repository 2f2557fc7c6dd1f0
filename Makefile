# Every target first builds .venv, and runs inside it.
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: setup demo test test-install bench validate

setup: .venv/installed

.venv/installed: pyproject.toml requirements.txt scripts/setup
	scripts/setup
	touch $@

demo: setup
	.venv/bin/mpirun -n 4 python demos/clamp.py

test: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/pytest -n 2 --dist worksteal

test-install: setup
	.venv/bin/pytest -m install

bench: setup
	.venv/bin/pip install --quiet --constraint requirements.txt --editable '.[bench]'
	.venv/bin/python -m benchmarks $(ONLY)

validate: setup
	.venv/bin/python -m validation $(ONLY)
