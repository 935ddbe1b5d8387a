# Every target sets up what it needs in .venv, from the pins in requirements/.

VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(shell for name in python3.11 python3 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
COMPILE := $(BIN)/uv pip compile --quiet --universal --generate-hashes --python-version 3.11 \
	--custom-compile-command "make pins" $(if $(UPGRADE),--upgrade)
NODE_BIN := $(VENV)/node/node_modules/.bin
SEEDS ?= 0.2

.PHONY: help serve test lint openapi measures scenarios pins bench

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

serve: $(VENV)/.runtime ## Start the service (HOST=127.0.0.1 PORT=8000)
	@exec $(BIN)/sojourn serve $(if $(HOST),--host $(HOST)) $(if $(PORT),--port $(PORT))

# Three processes keep two cores busy, since some tests wait for a service.
test: $(VENV)/.dev ## Run the tests (TESTS=tests/web picks some, SEEDS=1 runs every seed and the slow tests)
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile --seeds $(SEEDS) $(TESTS)

lint: $(VENV)/.dev $(VENV)/.node ## Check style, types, imports, the workbench and the Dockerfile
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/check_cycles.py
	$(NODE_BIN)/biome ci --error-on-warnings
	$(BIN)/hadolint Dockerfile

# By way of a second file, so that a failure does not empty the first.
openapi: $(VENV)/.runtime ## Write openapi/openapi.json
	$(BIN)/python -m sojourn.api.openapi > $(VENV)/openapi.json
	mv $(VENV)/openapi.json openapi/openapi.json

measures: $(VENV)/.runtime ## Write docs/measures.md from the catalogue
	$(BIN)/python -m tests.docs.measures_page

scenarios: | $(BIN)/pip ## Copy examples/ into the workbench
	$(BIN)/python -c 'import json, pathlib; \
		paths = sorted(pathlib.Path("examples").glob("*.json")); \
		print(json.dumps({path.stem: json.loads(path.read_bytes()) for path in paths}, indent=2))' \
		> app/sojourn/web/scenarios.json

pins: $(VENV)/.dev ## Write requirements/ from pyproject.toml (UPGRADE=1 takes the newest versions)
	$(COMPILE) pyproject.toml --extra redis -o requirements/runtime.txt
	$(COMPILE) --group build -c requirements/runtime.txt -o requirements/build.txt
	$(COMPILE) --group dev -c requirements/runtime.txt -c requirements/build.txt -o requirements/dev.txt
	$(COMPILE) requirements/generator.in -o requirements/generator.txt
	npm install --silent --prefix requirements --package-lock-only --omit-lockfile-registry-resolved

bench: $(VENV)/.dev ## Measure Sojourn and its peers side by side
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(if $(PYTHON),,$(error Sojourn needs Python 3.11 or newer. Name it with PYTHON=/path/to/python))
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml requirements/runtime.txt requirements/build.txt | $(BIN)/pip
	@echo "Installing Sojourn in $(VENV). The first time takes about a minute."
	@$(INSTALL) --require-hashes -r requirements/runtime.txt -r requirements/build.txt
	@$(INSTALL) --no-deps --no-build-isolation --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.runtime requirements/dev.txt
	@echo "Installing the test and lint tools in $(VENV)."
	@$(INSTALL) --require-hashes -r requirements/dev.txt
	@touch $@

$(VENV)/.node: requirements/package.json requirements/package-lock.json | $(BIN)/pip
	@command -v npm >/dev/null || { echo "The JavaScript tools need Node.js and npm: install them."; exit 1; }
	@echo "Installing the JavaScript tools in $(VENV)/node."
	@mkdir -p $(VENV)/node
	@cp $^ $(VENV)/node
	@npm ci --loglevel error --no-audit --no-fund --ignore-scripts --prefix $(VENV)/node
	@touch $@
