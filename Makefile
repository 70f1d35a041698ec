# Every target sets up what it needs, in $(VENV). With a ROS 2 installation sourced, that one is
# used; without, ROS comes from wheels.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= bags
CONSTRAINTS ?=
SCENARIO ?=
PYTEST_ARGS ?=
WORKERS ?= auto
OLDEST_PYTHON ?= python3.10

# Ubuntu 22.04's libraries, and so Humble's, with Jazzy's rclpy.
OLDEST := VENV=.venv-oldest PYTHON=$(OLDEST_PYTHON) CONSTRAINTS=.ci/oldest.txt
KERNELS := $(shell find mpc_localization -name '*.[ch]')
BIN := $(VENV)/bin
PIP := PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet $(if $(CONSTRAINTS),--constraint $(CONSTRAINTS))

.PHONY: demo test lint pytest setup-test test-oldest bench docs clean

demo: $(VENV)/.ready
	$(BIN)/mpc-localization demo $(SCENARIO)

test: lint pytest

lint: $(VENV)/.ready-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	@if $(BIN)/python -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then $(BIN)/mypy; \
	else echo "mypy is left out: it needs the type hints of NumPy 2.3, and so Python 3.11"; fi
	$(BIN)/lint-imports

pytest: $(VENV)/.ready-test
	$(BIN)/python -m pytest -n $(WORKERS) --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

setup-test: $(VENV)/.ready-lint $(VENV)/.ready-test

test-oldest:
	$(MAKE) pytest $(OLDEST)

bench: $(VENV)/.ready-bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/.ready
	$(BIN)/python tools/write_parameter_page.py

clean:
	rm -rf .venv .venv-oldest build dist *.egg-info .mypy_cache .ruff_cache .pytest_cache
	find mpc_localization -name '*.so' -delete

$(VENV)/.ready: setup.py tools/install_ros.py $(KERNELS)
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	$(PIP) --upgrade pip
	$(PIP) --editable ".[$(EXTRAS)]"
	$(BIN)/python tools/install_ros.py
	touch $@

$(VENV)/.ready-%: $(VENV)/.ready
	$(PIP) --editable ".[$*]"
	touch $@
