# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard zfrail/_ext/*.pyx zfrail/_ext/*.pxd zfrail/_ext/*.h)
INSTALL_R := sudo apt-get install r-base-core r-base-dev r-cran-survival r-cran-nortest r-cran-lme4 libtirpc-dev

.PHONY: demo test test-browser lint validate validate-coxme calibrate coverage bench need-r
.NOTPARALLEL:
.PRECIOUS: $(VENV)/.with-%

demo: $(VENV)/.with-data
	$(BIN)/zfrail demo --out demo-output

test: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-browser: $(VENV)/.with-test
	$(BIN)/pytest -q tests/browser

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint zfrail/_ext
	$(BIN)/mypy

validate: need-r $(VENV)/.with-test $(VENV)/.with-r
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal -p no:benchmark validation \
	  --ignore validation/test_coxme.py

# Apart, because Debian has no coxme. In R, run install.packages("coxme") first.
validate-coxme: need-r $(VENV)/.with-test $(VENV)/.with-r
	$(BIN)/pytest -q -p no:benchmark validation/test_coxme.py

calibrate: $(VENV)/.built
	$(BIN)/python -m validation.calibration
	$(BIN)/python -m validation.coarse_calibration

coverage: $(VENV)/.built
	$(BIN)/python -m validation.coverage --jobs 2

# For example, study-multilevel runs validation/multilevel_study.py.
study-%: $(VENV)/.with-data
	$(BIN)/python -m validation.$*_study

study-residuals: need-r $(VENV)/.with-r

bench: need-r $(VENV)/.with-test $(VENV)/.with-r $(VENV)/.with-bench
	$(BIN)/pytest -q benchmarks --benchmark-columns=median,min,max,rounds

need-r:
	@Rscript -e 'library(survival); library(nortest); library(lme4)' >/dev/null 2>&1 || { \
	  echo "This needs R with the packages survival, nortest and lme4. On Debian or Ubuntu, run:"; \
	  echo "  $(INSTALL_R)"; exit 1; } >&2

$(VENV)/.built: pyproject.toml setup.py extras.py $(KERNELS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One extra's packages, by their own names: asked for zfrail, pip could fetch a stranger's package.
$(VENV)/.with-%: $(VENV)/.built
	$(BIN)/python extras.py $* >$@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@
