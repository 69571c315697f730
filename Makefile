PYTHON ?= python3
BIN := .venv/bin
CXX_SOURCES := $(wildcard native/*.cpp native/*/*.cpp)
CXX_FILES := $(CXX_SOURCES) $(wildcard native/*.hpp native/*/*.hpp)
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(CXX_FILES)
INCLUDES = $(shell $(BIN)/python -c "import nanobind, sysconfig; \
	print('-isystem', nanobind.include_dir(), '-isystem', sysconfig.get_path('include'))")

.PHONY: demo test lint format

demo: .venv/installed
	$(BIN)/markovia solve examples/tiger.pomdp --tolerance 1e-7

test: lint
	$(BIN)/pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	echo $(CXX_SOURCES) | xargs -n 1 -P 2 sh -c '$(BIN)/clang-tidy --quiet "$$0" -- -std=c++20 -Inative $(INCLUDES)'

format: .venv/installed-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	$(BIN)/clang-format -i $(CXX_FILES)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,cluster,gym,learn,plot,tables]"
	touch $@ .venv/installed
