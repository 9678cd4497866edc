# For a machine without ROS: everything goes into .venv, ROS 2 included.

PYTHON ?= $(shell command -v python$$(cat .python-version) || echo python3)
BIN := .venv/bin
SETTINGS := pyproject.toml setup.py

.PHONY: demo test quick bench lint messages

demo: messages
	$(BIN)/nfl-monitor demo

# The tests of one file share their nodes and demos, so each file stays in one process.
# They run in the order of their names, since the default leaves the long demos for last.
test: .venv/.dev messages
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The checks on a command's way to its proof, without ROS and without long simulations.
QUICK := test/sets test/plants/test_flow.py test/networks/test_relaxation.py \
  test/reach/test_analyzer.py test/reach/test_rounding.py \
  test/gate/test_gate.py test/gate/test_recovery.py test/gate/test_timing_cases.py \
  test/gate/test_feedback.py test/gate/test_for_ever.py test/gate/test_pinning.py \
  test/space/test_obstacle_geometry.py test/space/test_obstacle_sources.py \
  test/space/test_swept_footprint.py test/monitor/test_messages.py

quick: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(QUICK)

# The peers get an environment of their own, build/peers. `ARGS=--write-docs` renews the docs.
bench: .venv/.dev messages
	@$(BIN)/python -m benchmarks.peers.environment
	$(BIN)/python -m benchmarks $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Importing the messages generates them, unless they are up to date.
messages: .venv/.ros
	@$(BIN)/python -c "import nfl_safety_monitor.msg"

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.ros: $(SETTINGS) | $(BIN)/pip
	@echo "Installing the monitor and ROS 2 into .venv (a few minutes the first time)..."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[ros]'
	@touch $@

# auto_LiRPA comes without its requirements, which pin a torch from 2022.
.venv/.dev: .venv/.ros Makefile
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[ros,dev,lirpa,rover,gym]'
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps auto_LiRPA==0.3
	@touch $@
