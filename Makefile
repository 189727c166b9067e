# Every target sets up .venv first. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
OUT ?= outputs
DATA ?= any
BIN := $(VENV)/bin
EXPERIMENTS := error_mu n_against_m sphere_gauss error_d samples_d samples_epsilon

.PHONY: run test test-slow lint tables follow-ups theory leaderboard step-sizes response inertia momentum simopt few shop search bench bytecode

run: $(VENV)/.has-core
	$(BIN)/zobench run -m estimator=co,sph,ga,og,ogvr problem=pricing seeds=10 out=$(OUT)/demo-synthetic
	$(BIN)/zobench report $(OUT)/demo-synthetic

# The workers fill the cores already.
test test-slow: export OPENBLAS_NUM_THREADS = 1

test: bytecode
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: bytecode
	$(BIN)/pytest -n 3 --dist worksteal -m slow

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

tables follow-ups: $(VENV)/.has-core
	$(BIN)/python scripts/reproduce.py $@ --data $(DATA) --out $(OUT)

leaderboard: $(VENV)/.has-rivals
	$(BIN)/python scripts/leaderboard.py --data $(DATA) --out $(OUT) $(if $(SEEDS),--seeds $(SEEDS))

step-sizes: $(VENV)/.has-core
	$(BIN)/python scripts/step_sizes.py --out $(OUT)

response inertia momentum: $(VENV)/.has-core
	$(BIN)/python scripts/$@.py --data $(DATA) --out $(OUT)

simopt: $(VENV)/.has-dev
	$(BIN)/python scripts/against_simopt.py --out $(OUT)

search: $(VENV)/.has-rivals
	$(BIN)/python scripts/search.py --out $(OUT)

few: $(VENV)/.has-few
	$(BIN)/python scripts/few.py --out $(OUT)

shop: $(VENV)/.has-core
	$(BIN)/python scripts/shop.py --out $(OUT)

theory: $(VENV)/.has-core
	for name in $(EXPERIMENTS); do $(BIN)/zobench run sweep=theory_$$name out=$(OUT)/theory || exit; done
	$(BIN)/zobench report $(OUT)/theory

bench: bytecode
	$(BIN)/python scripts/bench.py $(PARTS)

# As an installed package has it. Under PYTHONDONTWRITEBYTECODE every new process would compile the source.
bytecode: $(VENV)/.has-dev
	$(BIN)/python -m compileall -q zobench

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"zobench needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.has-core
