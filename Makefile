# Each target takes an interpreter, as in: make demo PYTHON=/path/to/python3
MAKEFLAGS += --no-print-directory
BIN := .venv/bin
TEST_EXTRAS := 3d,fenics,formats,dask,test

# pip installs without compiling, so Python must keep the bytecode of what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs figures test test-source test-wheel test-seeds test-lowest test-newest
# The targets share .venv, so only `test` runs two of them at once.
ifndef SIDE_BY_SIDE
.NOTPARALLEL:
endif

# Reconstruct the paper's phantom and a folded head, and draw both in out/demo/demo.png.
# Needs only Python.
demo:
	@.ci/venv-plain
	@.ci/install
	$(BIN)/cuqipy-aet demo --overview --out out/demo --overwrite

# Build the manual in out/docs. Any warning is an error.
docs:
	@.ci/venv-plain
	@.ci/install docs
	rm -rf out/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs out/docs
	@echo "Open out/docs/index.html"

# Redraw the gallery's pictures in docs/figures from all demos, or from DEMOS="tank tutorial".
figures:
	@.ci/venv-plain
	@.ci/install test
	$(BIN)/python docs/figures/redraw.py $(DEMOS)

# Every check, FEniCS included. Installs Debian's FEniCS if it is missing.
test:
	@.ci/venv-fenics
	@$(MAKE) --jobs 2 SIDE_BY_SIDE=yes test-source test-wheel

# The static checks and the tests.
test-source:
	@.ci/venv-fenics
	@.ci/install $(TEST_EXTRAS)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 --require-fenics

# Build the wheel, and run it in an environment of its own.
test-wheel:
	@.ci/venv-plain
	.ci/check-wheel

# The statistical tests, each with twenty seeds.
test-seeds:
	@.ci/venv-fenics
	@.ci/install $(TEST_EXTRAS)
	$(BIN)/pytest -n 2 --require-fenics --seeds 20

# The tests that need no FEniCS, in an environment of their own: the oldest supported Python with
# the lowest declared versions, or the newest Python at hand with the newest versions.
test-lowest test-newest:
	.ci/check-versions $(@:test-%=%)
