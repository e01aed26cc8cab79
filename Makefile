# Each target makes the virtual environment that it needs, under .venvs/, on first use.
# Choose the interpreter with, say, `make demo PYTHON=python3.12`.
PYTHON ?= python3

PLAIN := .venvs/plain/bin
DEV := .venvs/dev/bin
LAB := .venvs/lab/bin
DOCS := .venvs/docs/bin
BENCH := .venvs/bench/bin
OLDEST := .venvs/oldest/bin
INSTALL := pip install -qq --disable-pip-version-check
HARD := tests/test_hard_inputs.py tests/test_rounded.py
PARALLEL := --numprocesses auto --maxprocesses 4

.PHONY: help demo lab docs bench lint sync readme check-sync clean
.PHONY: quick test test-bounds test-ways test-oldest test-numbas

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' Makefile

demo: .venvs/plain/ready ## Trace the paths of the birth-weight data
	@$(PLAIN)/python -m gqr_nb

# The tests run in several processes, so each gets one thread. The demo goes first, to compile the
# kernels once for them all.
quick test test-bounds test-ways test-oldest test-numbas: export OPENBLAS_NUM_THREADS = 1
test: .venvs/dev/ready ## Run the notebooks' assertions and pytest
	$(DEV)/python -m gqr_nb
	$(DEV)/nbdev-test
	$(DEV)/pytest $(PARALLEL) --dist loadfile

# The paths against an LP solver and Part I, both releases, and the way that every function reads data.
QUICK := table1 properties hard_inputs starts released released_07ff36b same_data docstrings layout book
quick: lint ## Run lint and the tests that matter most, in about a minute
	$(DEV)/pytest -q $(PARALLEL) --dist loadfile $(QUICK:%=tests/test_%.py)

# An empty cache, because numba would otherwise load kernels compiled without the checks.
test-bounds: .venvs/dev/ready ## Run the hard inputs with numba's bounds checks on
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$$cache" $(DEV)/pytest tests/test_hard_inputs.py

test-ways: .venvs/dev/ready ## Run the hard inputs by numba's public interface, and as Python
	GQR_NB_COMPILE=public $(DEV)/pytest $(HARD)
	GQR_NB_COMPILE=python $(DEV)/pytest $(PARALLEL) $(HARD) -m "not large"

# The hard inputs, and the tests that lean most on other packages, less those that mostly wait.
USERS := select_model compiling neighbours estimators formulas tables parallel plots effects stepper long_runs
test-oldest: .venvs/oldest/ready ## Test with the oldest version of each dependency
	$(OLDEST)/python -m gqr_nb
	$(OLDEST)/pytest $(PARALLEL) --dist loadfile $(HARD) $(USERS:%=tests/test_%.py) \
		-k "not cache and not ctrl_c and not their_loss"

# Each numba goes in a folder of its own, ahead of the oldest environment's.
NUMBAS ?= $$($(OLDEST)/python -c 'from gqr_nb.engine.compiling import TESTED; print(*TESTED)')
test-numbas: .venvs/oldest/ready ## Test numba's internals on each version (or: NUMBAS=0.69)
	set -e; for series in $(NUMBAS); do \
		export PYTHONPATH="$(CURDIR)/.venvs/numba-$$series" GQR_NB_COMPILE=internals; \
		[ -d "$$PYTHONPATH" ] || $(OLDEST)/python -m $(INSTALL) --target "$$PYTHONPATH" \
			"numba==$$series.*" $$($(OLDEST)/python -m pip freeze | grep '^numpy=='); \
		$(OLDEST)/python -c 'import numba; print("numba", numba.__version__)'; \
		$(OLDEST)/pytest -q $(HARD) tests/test_compiling.py -k "not compiling or internals"; \
	done

lab: .venvs/lab/ready ## Open the first chapter in JupyterLab (options: ARGS=--no-browser)
	$(LAB)/jupyter-lab --ServerApp.root_dir=. $(if $(filter 0,$(shell id -u)),--allow-root) $(ARGS) \
		$(firstword $(sort $(wildcard nbs/method/*.ipynb)))

docs: .venvs/docs/ready ## Build the site in _site/; a broken link is an error
	rm -rf _site build/doctrees
	$(DOCS)/sphinx-build --quiet --fail-on-warning -c tools -d build/doctrees nbs _site
	@echo "The site is at _site/index.html"

bench: .venvs/bench/ready ## Time the path against other solvers (quick version: ARGS=--tiny)
	$(BENCH)/python bench/run.py $(ARGS)

lint: .venvs/dev/ready ## Check style, types and the order of the folders
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports --no-logo --no-cache

sync: .venvs/dev/ready ## After editing notebooks, regenerate gqr_nb/, the reference and README.md
	$(DEV)/python tools/sync.py

readme: .venvs/dev/ready ## Regenerate README.md alone
	$(DEV)/python tools/readme.py

check-sync: .venvs/dev/ready ## Fail if `make sync` would change anything
	$(DEV)/python tools/sync.py --check

clean: ## Remove the environments and everything built
	rm -rf .venvs _site jupyter_execute build dist gqr_nb.egg-info

# Naming a PYTHON other than the last one that was named rebuilds the environments with it.
ifneq ($(origin PYTHON),file)
INTERPRETER := .venvs/interpreter
$(INTERPRETER): always
	@mkdir -p $(@D)
	@$(PYTHON) -c 'import sys; print(sys.base_prefix, sys.version)' > $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@
endif
.PHONY: always

TOO_OLD = gqr_nb needs Python 3.11 or later, and $(PYTHON) is older. Try: make $(MAKECMDGOALS) PYTHON=python3.11
# An environment keeps its interpreter, so one that was never finished, or has another, is emptied.
START_AFRESH = $(if $(wildcard $@),$(filter $(INTERPRETER),$?),unfinished)

# An environment is named after the extra that it holds. "plain" has none. In "oldest", every lower
# bound in settings.ini is made the only choice.
.venvs/%/ready: settings.ini setup.py pyproject.toml $(INTERPRETER)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("$(TOO_OLD)")'
	@echo "Installing into $(@D). This happens once."
	@$(PYTHON) -m venv $(if $(START_AFRESH),--clear) $(@D)
	@sed -n '$(if $(filter oldest,$*),s/^[a-z =]* \([a-z_-]*\)>=/\1==/p)' settings.ini > $(@D)/pins.txt
	@$(@D)/bin/python -m $(INSTALL) --constraint $(@D)/pins.txt \
		--editable ".$(if $(filter plain,$*),,[$*])"
	@touch $@
