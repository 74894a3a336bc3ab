PYTHON ?= python3
BIN := .venv/bin

.PHONY: install kernel run test test-slow test-cluster lint docs wheel wheel-check newest-check oldest-check

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mbotune needs Python 3.11 or newer")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# Fills numba's cache, so that tests with a timeout do not wait for the compiler.
kernel: install
	$(BIN)/mbotune solve SDST50_ta001 > /dev/null

run: install
	$(BIN)/mbotune run $(ARGS)

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not slow' $(ARGS)

# The slowest tests: statistics, further cases of whole studies, and all that need the browser, PostgreSQL or LaTeX.
test-slow: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow $(ARGS)

# Faults of workers and drivers, shared clusters, Ray's autoscaler, separate hosts and Slurm. The last two need root,
# and Debian's iproute2, nftables, gcc, slurmctld, slurmd, slurm-client and munge.
# They wait for much of their time, so there are more workers than cores. The tests of a file share a cluster.
test-cluster: kernel
	$(BIN)/pytest --numprocesses 3 --dist loadfile tests/launchers $(ARGS)

# mypy and import-linter cannot follow setuptools' mapping of folders, so they get them as they are installed.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typecheck && mkdir -p build/typecheck/mbotune
	ln -s "$(CURDIR)"/mbotune/*.py $(foreach folder,mbotune/api mbotune/base mbotune/cli mbotune/jobs mbotune/migrations configs solver studies tuning,"$(CURDIR)/$(folder)") build/typecheck/mbotune
	cd build/typecheck && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy --package mbotune
	cd build/typecheck && PYTHONPATH=. ../../$(BIN)/lint-imports --no-logo ../../pyproject.toml --no-cache

docs: install
	$(BIN)/python docs/reference/generate.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# The wheel is built from a source distribution, so a file that either of them lacks is missed.
wheel: install
	rm -rf build/dist
	$(BIN)/python -m build --quiet --outdir build/dist

# SOURCE may name another way to install, such as git+file://$(CURDIR).
SOURCE ?= build/dist/*.whl
wheel-check: wheel
	$(BIN)/python tests/install_check.py $(SOURCE)

# PYTHONS names the interpreters to compare with this one.
PYTHONS ?= python3.14
newest-check: wheel kernel
	$(BIN)/python tests/newest_check.py $(SOURCE) $(PYTHONS)

oldest-check: wheel
	$(BIN)/python tests/oldest_check.py $(SOURCE)
