# Every target sets up what it needs in .venv. Only Python 3.11+ and make are required.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# One worker to a core. ARGS="-n 0" runs the tests in one process.
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: run test campaigns setup check bench paper kernels

# Options go in ARGS: make run ARGS="--port 8080", make test ARGS="-k observer", make bench ARGS=--quick
run: SMALL_ONLY := True
run: kernels
	@exec $(BIN)/linezono serve $(ARGS)

test: setup
	$(PYTEST) -m "not campaign" $(ARGS)

campaigns: setup
	$(PYTEST) -m campaign $(ARGS)

setup: .venv/.dev kernels

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m lzservice.api.openapi --check

bench: setup
	-$(INSTALL) --editable ".[bench]"
	$(BIN)/python -m benchmarks $(ARGS)

paper: setup
	$(BIN)/python -m benchmarks.paper $(ARGS)

# About half a minute the first time, and a second from numba's cache. `run` waits only for the kernels of
# small plants, and its worker compiles the rest. An editable install has no bytecode, and where Python may
# not write it, every process would compile the sources again.
kernels: .venv/.run
	@echo "Preparing the compiled kernels"
	@$(BIN)/python -m compileall -q -j 0 lzcore service/lzservice
	@$(BIN)/python -c "from lzcore.warmup import fill_cache; fill_cache(small_only=$(or $(SMALL_ONLY),False))"

.venv/.run: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.exit(None if sys.version_info >= (3, 11) else 'linezono needs Python 3.11 or later: make PYTHON=python3.11')"
	@$(PYTHON) -c "import platform, sys; sys.exit('numba has no wheel for a Python on Intel macOS: use an arm64 Python, or docker compose up --build' if (sys.platform, platform.machine()) == ('darwin', 'x86_64') else None)"
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[plot]"
	touch $@

.venv/.dev: .venv/.run
	$(INSTALL) --editable ".[dev]"
	touch $@
