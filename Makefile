PYTHON ?= python3

.PHONY: demo test lint bench

demo: .venv/.installed
	.venv/bin/pvstream demo $(ARGS)

test: .venv-dev/.installed
	.venv-dev/bin/pytest -q -n 2 --dist loadscope $(ARGS)

lint: .venv-dev/.installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-logo --no-cache

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks $(ARGS)

.venv-dev/.installed: PINS = --constraint .ci/constraints.txt
.venv-dev/.installed: EXTRAS = [test,lint]
.venv-bench/.installed: EXTRAS = [bench]

%/.installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet $(PINS) --editable '.$(EXTRAS)'
	touch $@
