# Each target takes an interpreter, as in: make demo PYTHON=/path/to/python3
MAKEFLAGS += --no-print-directory
BIN := .venv/bin

.PHONY: demo docs test test-seeds test-lowest test-newest
.NOTPARALLEL:

# Reconstruct the paper's phantom and a chest, and draw both in out/demo/demo.png.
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

# Every check, FEniCS included. Installs Debian's FEniCS if it is missing.
test:
	@.ci/venv-fenics
	@.ci/install 3d,fenics,formats,dask,test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	.ci/check-wheel
	$(BIN)/pytest -n 2 --require-fenics

# The statistical tests, each with twenty seeds.
test-seeds:
	@.ci/venv-fenics
	@.ci/install 3d,fenics,formats,dask,test
	$(BIN)/pytest -n 2 --require-fenics --seeds 20

# The tests that need no FEniCS, in an environment of their own: the oldest supported Python with
# the lowest declared versions, or the newest Python at hand with the newest versions.
test-lowest test-newest:
	.ci/check-versions $(@:test-%=%)
