PYTHON ?= python3
# An active conda environment is used only if environment.yml made it, and then with this checkout's code.
ifneq ($(and $(CONDA_PREFIX),$(shell grep -ls AFRELAY_ENVIRONMENT "$$CONDA_PREFIX/conda-meta/state")),)
VENV ?= $(CONDA_PREFIX)
export PYTHONPATH := $(CURDIR)$(if $(PYTHONPATH),:$(PYTHONPATH))
endif
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2
GROUPS = figures test lint site bench lab
FIGURES = duality fig1 fig2 fig3 fig4 fig5 fig6 fig7 fig8 lldm theorems
FIRST_LESSON = $(firstword $(sort $(wildcard notebooks/derivations/*.ipynb)))

.DEFAULT_GOAL := help
.PHONY: help figures $(FIGURES) docs test lint check-releases lab site site-check bench bench-quality tune sensitivity notebooks pins

help: ## this list
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "make %-14s %s\n", $$1, $$2}'

figures: $(VENV)/.figures ## every figure and the claims; fig1 to fig8 make one. Takes OUT=, REALIZATIONS=, SEED=, JOBS=, SCHEDULER=
	@$(BIN)/python -m afrelay figures $(OPTIONS)

$(FIGURES): $(VENV)/.figures
	@$(BIN)/python -m afrelay figures $@ $(OPTIONS)

# --flag='value' if the variable is set, quoted so that the shell takes any value as it stands.
option = $(if $(value $2),--$1='$(subst ','\'',$(value $2))')
OPTIONS = $(call option,out,OUT) $(call option,realizations,REALIZATIONS) $(call option,seed,SEED) \
	$(call option,jobs,JOBS) $(call option,scheduler,SCHEDULER)

docs: $(VENV)/.figures ## copy the verdicts and numbers in figures/ into the docs and the notebooks
	$(BIN)/python tools/sync_docs.py
	$(BIN)/python tools/sync_api.py

# Tests and notebooks run together, so that no core waits in between. Each file stays in one process, where its tests share their fixtures.
test: $(VENV)/.test $(VENV)/.lab ## pytest, and nbval on every notebook
	@$(BIN)/python -m compileall -q afrelay # once, and not in each of the hundreds of processes that import it
	AFRELAY_PROGRESS=0 $(PYTEST) --dist loadfile --no-loadscope-reorder \
	  --nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg tests notebooks

lint: $(VENV)/.lint ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-releases: $(VENV)/.figures ## run the notebooks and examples of every release on today's code; it needs the git history
	$(BIN)/python tools/check_releases.py

lab: $(VENV)/.lab ## JupyterLab, at the first lesson. Takes LAB_FLAGS=, such as --no-browser
	$(BIN)/python -m jupyterlab --allow-root --LabApp.default_url=/lab/tree/$(FIRST_LESSON) $(LAB_FLAGS)

site: $(VENV)/.site ## the site, in build/site
	rm -rf build/site build/doctrees build/jupyter_execute
	$(BIN)/python -m sphinx -q -W -c docs/site -d build/doctrees . build/site

site-check: site ## open every page of the site in Chromium. Takes SCREENSHOTS=
	$(BIN)/python tools/check_site.py build/site $(call option,screenshots,SCREENSHOTS)

bench: $(VENV)/.bench ## the default solver's speed, beside JAX with SLSQP and with L-BFGS-B; and the upper bound's
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/antennas.py
	$(BIN)/python benchmarks/bound_speed.py

bench-quality: $(VENV)/.figures ## the default solver's optima, beside the best known designs and many SLSQP starts
	$(BIN)/python benchmarks/hard.py --starts 1 0 100
	$(BIN)/python benchmarks/quality.py

tune: $(VENV)/.figures ## tune each method of Figures 3, 4 and 6 to 8 on seed 7, and time its network evaluations
	$(BIN)/python tools/tune.py

sensitivity: $(VENV)/.figures ## judge the claims again, with another seed, other settings and other rules
	$(BIN)/python tools/sensitivity.py
	$(BIN)/python tools/sync_docs.py

notebooks: $(VENV)/.figures ## execute the notebooks in place, to renew their stored outputs
	$(BIN)/python tools/refresh_notebooks.py

pins: ## rewrite requirements/ from pyproject.toml; needs uv
	uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --extra notebooks $(GROUPS:%=--group %) -o $(VENV)-pins.txt
	for group in $(GROUPS); do rm -f requirements/$$group.txt; \
	  uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --extra notebooks --group $$group -c $(VENV)-pins.txt -o requirements/$$group.txt || exit; done
	rm $(VENV)-pins.txt

# Ctrl-C, or a Python without ensurepip, leaves an environment with no working pip and no packages. Only such
# a one is made again, in place: its links to Python and its pieces of pip are all that is removed.
$(VENV)/.ready:
	@$(BIN)/python -m pip list --disable-pip-version-check >/dev/null 2>&1 || { \
	  $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "afrelay needs Python 3.11 or later: try make PYTHON=python3.11")' || exit; \
	  if ls $(VENV)/lib/*/site-packages 2>/dev/null | grep -Ev '^(pip|setuptools)-' | grep -q 'dist-info$$' \
	    || { [ -e $(BIN)/python ] && [ ! -f $(VENV)/pyvenv.cfg ]; }; then \
	    echo "$(VENV) is in use but has no working pip: run $(BIN)/python -m ensurepip, or choose another folder with VENV=" >&2; exit 1; fi; \
	  $(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { \
	    echo "$(PYTHON) has no ensurepip: install it (python3-venv on Debian and Ubuntu), or choose another Python with PYTHON=" >&2; exit 1; }; \
	  if [ -f $(VENV)/pyvenv.cfg ]; then rm -rf $(BIN)/python $(BIN)/python3 $(BIN)/python3.* $(VENV)/lib/*/site-packages/pip $(VENV)/lib/*/site-packages/pip-*; fi; \
	  echo "$(PYTHON) -m venv $(VENV)"; $(PYTHON) -m venv $(VENV); }
	@touch $@

# pip can be silent for a minute, so dots show that it is at work.
$(GROUPS:%=$(VENV)/.%): $(VENV)/.%: requirements/%.txt pyproject.toml | $(VENV)/.ready
	@echo "Installing $< in $(VENV)"
	@while sleep 3 >/dev/null 2>&1 && kill -0 $$$$ 2>/dev/null; do printf .; done & trap "kill $$!; echo" EXIT; \
	$(BIN)/python -m pip install -q --disable-pip-version-check -r $< -e .
	@touch $@
