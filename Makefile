# Each target makes the virtual environment that it needs, under .venvs/, on first use.
# Choose the interpreter with, say, `make demo PYTHON=python3.12`.
PYTHON ?= python3

PLAIN := .venvs/plain/bin
DEV := .venvs/dev/bin
LAB := .venvs/lab/bin
DOCS := .venvs/docs/bin
BENCH := .venvs/bench/bin

.PHONY: help demo test test-bounds lab docs bench lint sync readme check-sync clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' Makefile

demo: .venvs/plain/ready ## Trace the paths of the birth-weight data
	@$(PLAIN)/python -m gqr_nb

# The tests run in several processes, so each gets one thread. The demo goes first, to compile the
# kernels once for them all.
test test-bounds: export OPENBLAS_NUM_THREADS = 1
test: .venvs/dev/ready ## Run the notebooks' assertions and pytest
	$(DEV)/python -m gqr_nb
	$(DEV)/nbdev-test
	$(DEV)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# An empty cache, because numba would otherwise load kernels compiled without the checks.
test-bounds: .venvs/dev/ready ## Run the hard inputs with numba's bounds checks on
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$$cache" $(DEV)/pytest tests/test_hard_inputs.py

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

# An environment is named after the extra that it holds. "plain" has none.
.venvs/%/ready: settings.ini setup.py pyproject.toml
	@echo "Installing into $(@D). This happens once."
	@$(PYTHON) -m venv $(@D)
	@$(@D)/bin/python -m pip install -qq --disable-pip-version-check \
		--editable ".$(if $(filter plain,$*),,[$*])"
	@touch $@
