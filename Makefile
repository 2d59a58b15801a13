# Every target sets up what it needs in .venv. docs/install.md describes them.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
WORKERS := --numprocesses=auto --maxprocesses=4 --dist=worksteal
KERNELS := setup.py $(wildcard $(foreach kind,pyx pxi h,amlmc_cy/kernels/*.$(kind) amlmc_cy/kernels/*/*.$(kind)) amlmc_cy/*/*.pyx)

.PHONY: run test studies bench figures lint format sanitize check-lanes check-install check-portable clean

run: .venv/built
	$(BIN)/python -m amlmc_cy compare

test: .venv/with-test
	$(BIN)/python -m pytest -q $(WORKERS)

studies: .venv/with-test
	$(BIN)/python -m pytest -q $(WORKERS) tests --studies -k "catalogue or sweep or random_edits or random_problems or combinations"

bench: .venv/with-bench
	$(BIN)/python -m pytest -q bench --benchmark-quiet

figures: .venv/with-bench
	for name in approximations functions variances rounding work; do $(BIN)/python -m bench.figure_$$name docs/figures || exit; done
	cd docs/figures && for name in rounding_error stagnation bit_widths; do ../../$(BIN)/python ../../examples/$$name.py || exit; done

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint amlmc_cy/*/*.pyx amlmc_cy/kernels/*.pxi amlmc_cy/kernels/*/*.pxi
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: .venv/with-lint
	$(BIN)/ruff format .

sanitize: .venv/with-test
	PYTHON=$(abspath $(BIN))/python scripts/sanitize.sh

check-lanes: .venv/with-test
	PYTHON=$(abspath $(BIN))/python scripts/check-lanes.sh

check-install:
	PYTHON=$(PYTHON) scripts/check-install.sh sdist wheel git

check-portable:
	PYTHON=$(PYTHON) scripts/check-portable.sh

clean:
	rm -rf .venv build dist *.egg-info amlmc_cy/kernels/*/*.so amlmc_cy/*/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: $(KERNELS) pyproject.toml | $(BIN)/python
	@echo "Compiling the kernels; this takes a minute or two."
	$(PIP) --editable .
	@touch $@

# Asking pip for an extra of this folder would compile the kernels again.
.venv/with-%: .venv/built
	$(BIN)/python scripts/requirements.py $* > $@.txt
	$(PIP) --requirement $@.txt
	@touch $@
