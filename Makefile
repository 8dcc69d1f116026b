SHELL := bash
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# pytest and the SDK are not pinned there: the newest would need newer dependencies of ours.
LOWEST_TOOLS := opentelemetry-sdk pytest \
	$(shell grep -E '^(looptime|pytest-.*|trustme)==' constraints.txt)

.PHONY: demo test test-lowest lint

demo: .venv/core
	$(BIN)/seqaccess demo

test: .venv/dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# Where the libraries are used, with each at the lowest version that pyproject.toml allows.
test-lowest: .venv/lowest/installed
	.venv/lowest/bin/pytest --numprocesses 2 --dist loadfile --quiet --disable-warnings \
		tests/config/test_loader.py tests/model tests/runtime/state/test_file.py \
		tests/plugins/adapters/{test_{http,coap,memory}.py,ndn/test_adapter.py} \
		tests/plugins/observers/test_{otel,prometheus}.py tests/plugins/summaries/test_formats.py \
		tests/cli/test_{check,plan}.py tests/service/test_routes.py

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ .venv/core

.venv/lowest/installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(@D)
	$(BIN)/python .ci/lowest.py > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --constraint $(@D)/constraints.txt \
		--editable ".[coap,memcached,ndn,otel,plot,redis,topology,uvloop]" $(LOWEST_TOOLS)
	touch $@
