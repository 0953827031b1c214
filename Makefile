# Each target builds the environment it needs. For more optional packages: make test EXTRAS=dev,interop
PYTHON ?= python3
EXTRAS ?= dev

comma := ,
INSTALLED := .venv/installed-$(subst $(comma),-,$(EXTRAS))

.PHONY: demo test lint docs bench install

demo: $(INSTALLED)
	@mkdir -p results
	.venv/bin/gsb demo -o results/demo
	@echo "The results are in $(CURDIR)/results/demo. Open report.html there in a browser."

# The cores run a test file each, so threads inside a matrix product would only wait for each other.
test: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 \
		.venv/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(TESTS)

lint: $(INSTALLED)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

docs: .venv/installed-docs
	.venv/bin/mkdocs build

bench: .venv-bench/installed .venv-cospar/installed
	PATH="$(CURDIR)/.venv-bench/bin:$$PATH" python workflows/benchmarks/run.py $(BENCH)

install: $(INSTALLED)

.venv/installed-%: pyproject.toml constraints.txt | .venv/bin/python
	.venv/bin/python -m pip install --quiet -c constraints.txt -e ".[$(subst -,$(comma),$*)]"
	@touch $@

# The peers bring JAX and Lightning, which the tests should not come to depend on.
.venv-bench/installed: pyproject.toml constraints.txt | .venv-bench/bin/python
	.venv-bench/bin/python -m pip install --quiet -c constraints.txt -e ".[bench,dask]"
	@touch $@

# CoSpar needs an older anndata than gsb does, and its scanpy fails with a newer pynndescent.
.venv-cospar/installed: | .venv-cospar/bin/python
	.venv-cospar/bin/python -m pip install --quiet cospar==0.5.0 "pynndescent<0.6"
	@touch $@

.venv/bin/python .venv-bench/bin/python .venv-cospar/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "gsb needs Python 3.11 or later. Name one: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(@:/bin/python=)
