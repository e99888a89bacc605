# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BOARD ?=
SEED ?= 1
BIN := .venv/bin

.PHONY: demo test quick soak lint image bench clean

demo: .venv/.tool  ## the firmware against simulated chips; BOARD picks them
	$(BIN)/backlightctl demo $(BOARD)

test: .venv/.test  ## every test; those on the emulator skip without the MicroPython UF2
	$(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder

quick: .venv/.test  ## the tests that need no emulator
	$(BIN)/pytest -n auto --dist loadfile -m "not emulator"

soak: .venv/.test  ## the property tests, forty times as long, and 19 simulated minutes
	SOAK=1 $(BIN)/pytest -n auto -k "_properties or test_long_run" \
		--hypothesis-profile soak --hypothesis-seed $(SEED)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	.ci/types

image: .venv/.tool  ## one UF2 to drag onto a Pico
	$(BIN)/backlightctl image $(or $(BOARD),pico-iw7023)

bench: .venv/.test  ## the figures of docs/performance.md; needs the MicroPython UF2
	$(BIN)/python -m backlightctl.bench

clean:
	rm -rf .venv out build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.tool: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# The tests use only pyadalight's packet builder, and none of its screen-capture libraries.
.venv/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[video,bench,test,lint]"
	$(BIN)/pip install --quiet --no-deps pyadalight
	$(BIN)/python -m backlightctl.sim.emulator.recompile
	touch $@ .venv/.tool
