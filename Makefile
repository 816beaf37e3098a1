# Every target sets up what it needs: uv in .tools if there is none, then the packages in .venv.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.tools/bin/uv)
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo contest test test-slow test-lowest calibrate lint install constraints

demo: $(READY)
	$(BIN)/fancast demo --data uk

contest: $(READY)
	$(BIN)/python -m replications.bank_real_time

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(READY)
	$(BIN)/pytest -m slow

# The suite on the oldest release of each dependency that pyproject.toml allows.
test-lowest: | $(UV)
	$(UV) venv --quiet --clear .venv-lowest
	$(UV) pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[cluster]"
	$(UV) pip install --quiet --python .venv-lowest --group dev
	.venv-lowest/bin/pytest -n auto --maxprocesses 4 --dist worksteal

calibrate: $(READY)
	$(BIN)/pytest -m calibration -n auto --dist worksteal --quiet -rP

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(READY)

constraints: | $(UV)
	$(UV) pip compile pyproject.toml --all-extras --group dev --universal --python-version 3.12 \
		--quiet --no-header --no-annotate --output-file constraints.txt

# Of the extra uk, fancast reads only data files, so it is installed without its own dependencies.
$(READY): pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing .venv
	$(UV) pip install --quiet --python .venv --editable . --group dev --constraints constraints.txt
	$(UV) pip install --quiet --python .venv --no-deps forecast_evaluation --constraints constraints.txt
	touch $@

# pyenv refuses to run python3 here if it lacks the version in .python-version, so step outside.
.tools/bin/uv:
	cd / && { $(PYTHON) -m venv "$(CURDIR)/.tools" \
		&& "$(CURDIR)/.tools/bin/python" -m pip install --quiet uv \
		|| $(PYTHON) -m pip install --quiet --upgrade --target "$(CURDIR)/.tools" uv; }
