SHELL := bash
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# pytest and the SDK are not pinned there: the newest would need newer dependencies of ours.
LOWEST_TOOLS := opentelemetry-sdk pytest \
	$(shell grep -E '^(looptime|pytest-.*|trustme)==' constraints.txt)

.PHONY: demo test test-lowest test-newest lint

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

# Where asyncio's changes would show, on conda-forge's newest Python and with eager tasks.
test-newest:
ifeq ($(shell command -v micromamba),)
	@echo "Skipped the tests on the newest Python: micromamba is not installed."
else
	$(MAKE) --no-print-directory .venv/newest/installed
	.venv/newest/bin/python --version
	.venv/newest/bin/pytest --numprocesses 2 --dist loadfile --quiet -p tests.eager \
		tests/runtime/test_{cancellation,eager_tasks,observers}.py \
		tests/runtime/sync/test_{blocking,gevent}.py tests/plugins/ndn_node/test_producers.py
endif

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

# Without constraints.txt, whose versions may have no wheels for it.
.venv/newest/installed: pyproject.toml | $(BIN)/python
	rm -rf $(@D)
	micromamba create --yes --quiet --prefix $(CURDIR)/$(@D) --override-channels \
		--channel conda-forge python pip
	$(@D)/bin/python -m pip install --quiet --no-compile --only-binary :all: \
		--editable ".[ndn]" gevent pytest pytest-asyncio pytest-timeout pytest-xdist
	touch $@
