PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint validate bench pin

demo: .venv/.runtime
	$(BIN)/trustrisk demo $(FILE)

# Compiling first, on two cores, spares every test process from doing so.
test: .venv/.dev
	$(BIN)/python -c "import trustcore.inference as sampler; sampler.warm_up()" & \
		$(BIN)/python -c "import trustcore.forecast as forecast; forecast.warm_up(sampler=False)"; wait
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/.dev
	$(BIN)/python -m validation

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed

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

.venv/.dev: pyproject.toml requirements-dev.txt | $(BIN)/uv
	$(BIN)/uv pip install -q --compile-bytecode --python $(BIN)/python -r requirements-dev.txt -e .
	touch $@
