PYTHON ?= python3
BIN := .venv/bin
C_SOURCES := $(shell find ctrl_core/kernel/c firmware_host/c sim_plant/c hil/c -name '*.[ch]')
BUILD_INPUTS := pyproject.toml setup.py extensions.py $(C_SOURCES)
export OPENBLAS_NUM_THREADS = 1
# The tests start hundreds of processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint pytest test-long sanitize bench bench-long clean

demo: .venv/.plot
	@$(BIN)/python -m planesman.cli.demo

# The two run side by side, since the linters use one core.
test: .venv/.dev
	@$(MAKE) --no-print-directory --jobs 2 --keep-going lint pytest

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	@$(BIN)/clang-format --dry-run --Werror $(C_SOURCES) $(wildcard tests/c/*.c)
	@$(BIN)/clang-tidy --quiet $(filter %.c,$(C_SOURCES)) -- -std=c11 -Ictrl_core/kernel/c -Isim_plant/c -fno-caret-diagnostics

# One worker more than two cores, since some tests wait on a clock.
PYTEST := $(BIN)/pytest -q -n 3 --dist worksteal
pytest: .venv/.dev
	$(PYTEST) -m "not long"

test-long: .venv/.dev
	$(PYTEST) -m long

# The C code is rebuilt in a copy, so that the sanitised build never becomes the installed one.
# Not in parallel: the extensions share object files.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
C_TESTS := tests/ctrl_core/kernel tests/ctrl_core/paths tests/firmware_host/devices tests/firmware_host/links tests/sim_plant
# These fly the same code many times over, or do not use this build.
NOT_C_TESTS := portability or test_structure or published_results or stated_radius or realistic or test_check_
sanitize: .venv/.dev
	rm -rf build/sanitize && mkdir -p build/sanitize
	cp -r ctrl_core firmware_host sim_plant hil planesman tests pyproject.toml setup.py extensions.py README.md build/sanitize
	cd build/sanitize && CFLAGS='$(SANITIZERS)' LDFLAGS='$(SANITIZERS)' ../../$(BIN)/python setup.py -q build_ext --inplace --force
	cd build/sanitize && LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) libstdc++.so.6" ASAN_OPTIONS=detect_leaks=0 \
		../../$(BIN)/python -m pytest -q -n 2 $(C_TESTS) -k "not ($(NOT_C_TESTS))"

# Speed takes five minutes, and needs a quiet machine. The rest (memory, control, navigation) takes longer, and does not.
SPEED := $(addprefix bench/test_,kernel.py peer.py loop.py commands.py campaign.py)
bench: .venv/.dev
	$(BIN)/pytest -q $(SPEED) --benchmark-columns=median,iqr,rounds --benchmark-sort=name --benchmark-max-time=0.2

bench-long: .venv/.dev
	$(BIN)/pytest -q bench $(addprefix --ignore=,$(SPEED)) --timeout=3600

# Installing builds the C code. The stamp's name is the extra that was installed.
.venv/.plot .venv/.dev: .venv/.%: $(BUILD_INPUTS)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

clean:
	rm -rf .venv build *.egg-info
	find ctrl_core firmware_host sim_plant hil planesman -name '*.so' -delete
