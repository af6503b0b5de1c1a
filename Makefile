PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo test lint lowest installs validate bench load pin

demo: .venv/.runtime
	$(BIN)/trustrisk demo $(FILE)

# Compiling first, on two cores, spares every test process from doing so. A third process works while others wait.
test: .venv/.dev .venv/.generator
	$(BIN)/python -c "import trustcore.inference as sampler; sampler.warm_up()" & \
		$(BIN)/python -c "import trustcore.forecast as forecast; forecast.warm_up(sampler=False)"; wait
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests again, on the oldest release of each dependency that pyproject.toml allows. TESTS chooses some.
lowest: $(BIN)/uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile -q --no-header --python $(LOWEST)/bin/python --resolution lowest-direct pyproject.toml \
		-o $(LOWEST)/pins.txt
	$(BIN)/uv pip install -q --python $(LOWEST)/bin/python -c $(LOWEST)/pins.txt -e ".[dev]"
	TRUSTRISK_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest $(or $(TESTS),-n 2 --dist loadfile)

installs: .venv/.dev
	$(BIN)/pytest tests/installs.py

validate: .venv/.dev
	LARGE_TESTS=1 $(BIN)/pytest tests/store/test_job_data.py tests/api/test_whole_book.py
	$(BIN)/python -m validation

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.wide

load: .venv/.dev
	$(BIN)/python -m benchmarks.load

pin: $(BIN)/uv
	$(BIN)/uv pip compile -q --universal --no-header --no-annotate --python-version 3.11 pyproject.toml -o requirements.txt
	$(BIN)/uv pip compile -q --universal --no-header --no-annotate --python-version 3.11 pyproject.toml \
		--extra dev -c requirements.txt -o requirements-dev.txt

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q uv

.venv/.runtime: pyproject.toml requirements.txt | $(BIN)/uv
	$(BIN)/uv pip install -q --compile-bytecode --python $(BIN)/python -r requirements.txt -e .
	touch $@

# It needs an older httpx than the service does, so it has an environment of its own.
.venv/.generator: Makefile | $(BIN)/uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python .venv/generator
	$(BIN)/uv pip install -q --python .venv/generator/bin/python openapi-python-client==0.29.1
	touch $@

.venv/.dev: pyproject.toml requirements-dev.txt | $(BIN)/uv
	$(BIN)/uv pip install -q --compile-bytecode --python $(BIN)/python -r requirements-dev.txt -e .
	touch $@
