PYTHON ?= python3
BIN := .venv/bin
C_SOURCES := $(wildcard ctrl_core/kernel/c/* sim_plant/c/* hil/c/*)
BUILD_INPUTS := pyproject.toml setup.py extensions.py $(C_SOURCES)
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test bench clean

demo: .venv/.plot
	@$(BIN)/python -m hil.demo

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

bench: .venv/.dev
	$(BIN)/pytest -q bench --benchmark-columns=median,iqr,rounds --benchmark-sort=name

# Installing builds the C code. The stamp's name is the extra that was installed.
.venv/.plot .venv/.dev: .venv/.%: $(BUILD_INPUTS)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

clean:
	rm -rf .venv build *.egg-info
	find ctrl_core sim_plant hil -name '*.so' -delete
