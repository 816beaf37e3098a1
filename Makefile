# Every target sets up what it needs: uv in .tools if there is none, then the packages in .venv.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.tools/bin/uv)
BIN := .venv/bin
READY := .venv/.ready
DOCS_READY := .venv-docs/.ready

.PHONY: demo contest test test-rest test-slow test-lowest calibrate lint docs examples figures notebooks \
	install constraints

demo: $(READY)
	$(BIN)/fancast demo --data uk

contest: $(READY)
	$(BIN)/python -m replications.bank_real_time

# The quick tests, which pyproject.toml lists as testpaths.
test: $(READY)
	$(BIN)/pytest

test-rest: $(READY)
	$(BIN)/pytest tests --rest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(READY)
	$(BIN)/pytest tests -m slow

# Both test and test-rest, on the oldest release of each dependency that pyproject.toml allows.
test-lowest: | $(UV)
	$(UV) venv --quiet --clear .venv-lowest
	$(UV) pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[cluster]"
	$(UV) pip install --quiet --python .venv-lowest --group dev
	.venv-lowest/bin/pytest tests -n auto --maxprocesses 4 --dist worksteal

calibrate: $(READY)
	$(BIN)/pytest tests -m calibration -n auto --dist worksteal --quiet -rP

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails it. It starts afresh, since Sphinx warns only of the pages that it reads again.
# Links into other projects' references need the network. `make docs OFFLINE=1` does not try it.
docs: $(DOCS_READY)
	rm -rf site build/docs docs/generated
	.venv-docs/bin/sphinx-build -W --quiet --conf-dir docs --doctree-dir build/docs/doctrees . site

examples: $(READY)
	$(BIN)/python -m tools.examples

figures: $(READY)
	$(BIN)/python -m tools.examples --figures

# For some of them: make notebooks ONLY=notebooks/scenarios.ipynb
notebooks: $(READY)
	$(BIN)/python -m tools.notebooks $(ONLY)

install: $(READY)

constraints: | $(UV)
	$(UV) pip compile pyproject.toml --all-extras --group dev --group docs --universal \
		--python-version 3.12 --quiet --no-header --no-annotate --output-file constraints.txt

# Of the extra uk, fancast reads only data files, so it is installed without its own dependencies.
$(READY): pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing .venv
	$(UV) pip install --quiet --python .venv --editable . --group dev --constraints constraints.txt
	$(UV) pip install --quiet --python .venv --no-deps forecast_evaluation --constraints constraints.txt
	touch $@

$(DOCS_READY): pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing .venv-docs
	$(UV) pip install --quiet --python .venv-docs --no-compile-bytecode --editable . --group docs \
		--constraints constraints.txt
	touch $@

# pyenv refuses to run python3 here if it lacks the version in .python-version, so step outside.
.tools/bin/uv:
	cd / && { $(PYTHON) -m venv "$(CURDIR)/.tools" \
		&& "$(CURDIR)/.tools/bin/python" -m pip install --quiet uv \
		|| $(PYTHON) -m pip install --quiet --upgrade --target "$(CURDIR)/.tools" uv; }
