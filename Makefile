PYTHON ?= python3

.PHONY: demo test test-lowest test-systemd lint bench

demo: .venv/.installed
	.venv/bin/pvstream demo $(ARGS)

test: .venv-dev/.installed
	.venv-dev/bin/pytest -q -n 2 --dist loadscope $(ARGS)

test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/pytest -q -n 2 --dist loadscope $(ARGS)

test-systemd:
	$(PYTHON) tests/systemd/run.py

lint: .venv-dev/.installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-logo --no-cache

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks $(ARGS)

.venv-dev/.installed: PINS = --constraint .ci/constraints.txt
.venv-dev/.installed: EXTRAS = [test,lint]
.venv-lowest/.installed: PINS = --constraint .venv-lowest/constraints.txt
.venv-lowest/.installed: EXTRAS = [test]
.venv-lowest/.installed: .venv-lowest/constraints.txt
.venv-bench/.installed: EXTRAS = [bench]

.venv-lowest/constraints.txt: pyproject.toml .ci/lowest.py
	mkdir -p $(@D)
	$(PYTHON) .ci/lowest.py > $@

%/.installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet $(PINS) --editable '.$(EXTRAS)'
	touch $@
