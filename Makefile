# Every target makes the virtual environment that it needs. `make` alone lists them.
PYTHON ?= python3
VENV ?= .venv
PARALLEL_VENV ?= .venv-parallel
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: help quickstart test test-slow lint docs parallel test-cluster paper paper-quick rules lifetimes patches benchmark verify soak

help:
	@sed -n 's/^\([a-z-]*\):.*## /make \1|/p' Makefile | awk -F'|' '{printf "%-20s%s\n", $$1, $$2}'

quickstart: $(VENV)/.with-mpich,formats ## run jobs/quickstart.toml and show the result
	@mkdir -p results
	$(BIN)/python -m hpcoop.sweep jobs/quickstart.toml -o results/quickstart.h5
	$(BIN)/hpcoop show results/quickstart.h5
	@echo; echo "A landscape helps a cooperator if rho/rho0 is above 1. Go on with docs/tutorial.md."

test: $(VENV)/.with-mpich,notebooks,test ## run the tests, and say which were skipped
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.with-mpich,notebooks,test ## run the tests that `make test` leaves out for their length
	$(PYTEST) -m slow

lint: $(VENV)/.with-formats,lint ## check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: $(VENV)/.with-docs ## build the manual into build/site, and fail on a broken link
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site

paper: $(VENV)/.with-mpich,formats ## run the paper's jobs, or go on with them, and draw its figures
	$(BIN)/python analysis/reproduce.py

paper-quick: $(VENV)/.with-mpich,formats ## the same at smaller sizes, in results/paper-quick
	$(BIN)/python analysis/reproduce.py --quick

rules: $(VENV)/.with-mpich,formats ## ask the paper's question under each update rule
	$(BIN)/python analysis/rules.py

lifetimes: $(VENV)/.with-mpich,formats ## run the jobs on lifetimes, and draw their two figures
	$(BIN)/python analysis/lifetimes.py

patches: $(VENV)/.with-mpich,formats ## run the job on patch sizes of a large torus, and draw its figure
	$(BIN)/python analysis/patches.py

benchmark: $(VENV)/.with-mpich,formats ## time the engines beside a plain C program
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/series.py
	$(BIN)/python benchmarks/large_maps.py

verify: test-slow ## the slow tests, and the long check that error bars hold, with QQ plots
	$(BIN)/python tests/verify.py

soak: $(VENV)/.with-mpich,test ## kill sweeps 1,000 times, and compare them with unbroken ones
	$(BIN)/python tests/soak.py

parallel: ## build .venv-parallel against this machine's MPI and parallel HDF5
	PYTHON="$(PYTHON)" slurm/build-parallel.sh "$(PARALLEL_VENV)"

test-cluster: $(VENV)/.with-mpich,test ## test under a throw-away Slurm of three nodes (as root, after `make parallel`)
	HPCOOP_PARALLEL_VENV="$(PARALLEL_VENV)" tests/cluster/with-nodes.sh $(BIN)/python -m pytest tests/cluster

# A stamp's name lists the extras that were installed. pip would byte-compile on one core, and
# the libraries' own tests too. Without "compat", a script in the folder above a clone that is
# called hpcoop would import that folder.
$(VENV)/.with-%: setup.cfg | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]" \
	  --config-settings editable_mode=compat
	@-$(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	  "hpcoop needs Python 3.11 or later: name one, as in make PYTHON=python3.11 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv $(VENV)
