# Every path here is relative, so the checkout's own path may hold spaces.
PYTHON ?= python3
PROFILE ?= quick
SEED ?= 0
PAPER ?= $(basename $(notdir $(wildcard data/published/*.toml)))
STAMP := data/stores/%-$(PROFILE)-seed-$(SEED).made
# What any paper may read. An odd character in a name becomes the wildcard ?, which make can follow.
INPUTS := $(shell find swarmlab notebooks data -type f ! -name '*.ipynb' ! -path '*/__pycache__/*' \
	| grep -vE '^data/(quick|full|stores|published)/' | sed 's|[^[:alnum:]/._-]|?|g') $(wildcard *.py)
RUN := .venv/bin/python -m
INSTALL := $(RUN) pip install --quiet --constraint constraints.txt
UV := $(RUN) uv
PYTEST := $(RUN) pytest -q --numprocesses 2 --dist loadfile --no-loadscope-reorder
# The tests that compile little, and start no kernel, cluster or browser.
QUICK := core/test_parameters.py measure plot recordings/tracks test_files.py test_public.py \
	models/test_classics.py simulation/test_traps.py sweeps/test_sweep.py \
	reproduce/claims reproduce/test_own_paper.py
# These lean hardest on other libraries: numba, JAX's cache, Dask and Jupyter.
BORDERS := neighbours simulation/test_cache.py sweeps/test_cluster.py reproduce/runner/test_reproduce.py

.PHONY: help figures again lint check quick-tests newest oldest test docs lab bench clean

help:  ## List these targets
	@awk -F':.*## ' '/^[a-z]+:.*## / {printf "make %-9s %s\n", $$1, $$2}' Makefile

# The papers that are out of date go to one command, which runs them side by side. It is then their
# stamps that say when they were made, unless an input was edited meanwhile.
figures: .venv/installed $(PAPER:%=$(STAMP))  ## Reproduce the papers. Options: PAPER=li2008 PROFILE=full SEED=3 FORCE=1
	@$(if $(DUE),mkdir -p data/stores && touch data/stores/began,echo "The figures are up to date.")
	@$(if $(DUE),$(RUN) swarmlab figures --profile '$(PROFILE)' --seed '$(SEED)' $(if $(FORCE),--force) $(DUE:%=--paper '%'))
	@$(if $(DUE),[ -n "$$(find $(INPUTS) $(DUE:%=notebooks/%.ipynb) $(DUE:%=data/published/%.toml) -newer data/stores/began)" ] || touch $(DUE:%=$(STAMP)))

# The figures' folder changes if one of them is deleted, or if another seed replaces them.
$(PAPER:%=$(STAMP)): $(STAMP): notebooks/%.ipynb data/published/%.toml figures/$(PROFILE)/%
	@$(eval DUE += $*)
$(PAPER:%=$(STAMP)): $(INPUTS) .venv/installed $(if $(FORCE),again)

# If one of these is missing, the paper is due, and the command says what is wrong.
$(PAPER:%=notebooks/%.ipynb) $(PAPER:%=data/published/%.toml) $(PAPER:%=figures/$(PROFILE)/%) again: ;

lint: .venv/installed-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/lint-imports

check: .venv/installed-dev  ## Run the linters and the quick tests, in under two minutes
	@$(MAKE) --no-print-directory --jobs 2 lint quick-tests

quick-tests: .venv/installed-dev
	$(PYTEST) $(addprefix tests/,$(QUICK))

newest: RESOLUTION := highest
newest:  ## Run the quick tests against the newest releases of the dependencies
oldest: RESOLUTION := lowest-direct
oldest:  ## Run them against the oldest releases that pyproject.toml allows

# The second install adds the tools, which have no lower bounds, and keeps what the first chose.
newest oldest: .venv/installed-dev
	$(UV) venv --python $(PYTHON) --clear .venv/$@
	$(UV) pip install --python .venv/$@ --resolution $(RESOLUTION) --editable '.[cluster,docs,formats,video]'
	$(UV) pip install --python .venv/$@ --editable '.[dev]'
	$(UV) pip freeze --python .venv/$@ | grep -iE '^(jax|numba|numpy|pandas|scipy|xarray)=='
	$(subst .venv,.venv/$@,$(PYTEST)) $(addprefix tests/,$(QUICK) $(BORDERS))

test: .venv/installed-dev .venv/installed-docs  ## Run the linters, build the site, and run every test and notebook
	@$(MAKE) --no-print-directory --jobs 2 lint docs
	$(PYTEST) --durations 15 --nbval notebooks tests

docs: .venv/installed-docs  ## Build the manual as a site, in docs/_build/index.html
	$(RUN) sphinx --quiet --fail-on-warning --keep-going --fresh-env --conf-dir docs --doctree-dir docs/_build/.doctrees . docs/_build

lab: .venv/installed  ## Open the tour in JupyterLab
	$(RUN) jupyterlab notebooks/tour.ipynb

bench: .venv/installed-bench  ## Measure speed beside the peers. Option: ONLY=steps
	$(RUN) tests.benchmarks $(ONLY)

clean:  ## Remove the quick results and caches. Keeps .venv and the full results
	rm -rf figures/quick data/quick data/stores/*/quick-* docs/_build .*.staging .*_cache .hypothesis
	find swarmlab tests -name __pycache__ -prune -exec rm -rf {} +

# Each stamp is written last, so an install that was interrupted starts again from nothing.
.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "swarmlab needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	@echo "Installing swarmlab into .venv. The first time takes a few minutes."
	@if [ -f $@ ]; then rm $@; else $(PYTHON) -m venv --clear .venv; fi
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-%: .venv/installed
	@echo "Installing the $* tools."
	@mv $< $<.pending
	@$(INSTALL) --editable '.[$*]'
	@mv $<.pending $<
	@touch $@
