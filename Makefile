# Every target sets up what it needs, in $(VENV). With a ROS 2 installation sourced, that one is
# used; without, ROS comes from wheels.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= bags
CONSTRAINTS ?=
SCENARIO ?=
PYTEST_ARGS ?=
# The tests of the nodes mostly wait, so each core gets two workers.
WORKERS ?= $(shell expr 2 \* $$(nproc))
OLDEST_PYTHON ?= python3.10
PIP_ARGS ?=

# Ubuntu 22.04's Cython and libraries, and so Humble's, with Jazzy's rclpy. Indices are checked.
OLDEST := VENV=.venv-oldest PYTHON=$(OLDEST_PYTHON) CONSTRAINTS=.ci/oldest.txt PIP_ARGS=--no-compile MPC_LOCALIZATION_BOUNDSCHECK=1
COMMA := ,
BIN := $(VENV)/bin
PIP := PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet $(PIP_ARGS) $(if $(CONSTRAINTS),--constraint $(CONSTRAINTS))
# The tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE

# Installs the package with these extras, compiled by the Cython that `make build` will use.
# Ubuntu 22.04's pip and setuptools are too old for that.
define install
	test -x $(BIN)/pip || $(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	@$(BIN)/python -c 'import pip, sys; sys.exit(int(pip.__version__.split(".")[0]) < 23)' || $(PIP) --upgrade pip
	$(PIP) 'setuptools>=70.1' 'Cython>=0.29.28'
	$(PIP) --no-build-isolation --editable ".[$(EXTRAS)$(if $(1),$(COMMA)$(1))]"
	$(BIN)/python tools/install_ros.py
	touch $(VENV)/.ready $(addprefix $(VENV)/.ready-,$(subst $(COMMA), ,$(1))) $@
endef

.PHONY: build demo test lint pytest setup-test test-oldest bench docs clean

build: $(VENV)/.ready
	@PYTHONWARNINGS=ignore $(BIN)/python setup.py --quiet build_ext --inplace

demo: build
	$(BIN)/mpc-localization demo $(SCENARIO)

test: setup-test
	@$(MAKE) --no-print-directory --jobs 2 --keep-going lint pytest

lint: $(VENV)/.ready-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	@if $(BIN)/python -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then $(BIN)/mypy; \
	else echo "mypy is left out: it needs the type hints of NumPy 2.3, and so Python 3.11"; fi
	$(BIN)/lint-imports

pytest: $(VENV)/.ready-test build
	$(BIN)/python -m pytest -n $(WORKERS) --maxprocesses 8 --dist loadfile --no-loadscope-reorder $(PYTEST_ARGS)

setup-test: $(VENV)/.ready-checks

test-oldest:
	$(MAKE) pytest $(OLDEST)

bench: $(VENV)/.ready-bench build
	$(BIN)/python -m benchmarks $(ONLY)

docs: build
	$(BIN)/python tools/write_parameter_page.py

clean:
	rm -rf .venv .venv-oldest build dist *.egg-info .mypy_cache .ruff_cache .pytest_cache
	find mpc_localization -name '*.so' -delete

$(VENV)/.ready: setup.py tools/install_ros.py
	$(call install)

$(VENV)/.ready-checks: setup.py tools/install_ros.py
	$(call install,lint$(COMMA)test)

$(VENV)/.ready-%: setup.py tools/install_ros.py
	$(call install,$*)
