# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-quick lint docs bench audit check-install check-deploy clean

demo: $(VENV)/.runtime
	$(BIN)/dpstats demo

test: $(VENV)/.dev
	@command -v java >/dev/null || [ -n "$$JAVA_HOME" ] || echo "Java 17 is absent, so the Spark tests are skipped."
	$(BIN)/pytest -n 2 --dist worksteal

# For another Python or other extras, in an environment of its own: make test-quick PYTHON=python3.14 VENV=/tmp/other
QUICK ?= tests/core/hypotheses/test_rules.py tests/core/hypotheses/test_statistics.py tests/jobs/checks/test_anomaly.py
test-quick: | $(BIN)/uv
	$(call install,-e ".$(EXTRAS)" hypothesis pandas pytest pytest-xdist)
	$(BIN)/pytest -n 2 $(QUICK)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.:pipeline:jobs $(BIN)/lint-imports --no-cache

# A warning fails the build, and a broken link or anchor is one. An incremental build would miss some.
docs: $(VENV)/.docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# The peers need a C++ compiler. See docs/reference/performance.md.
bench: $(VENV)/.bench
	status=0; for name in speed staging sources warehouses nightly night rules claims_year flights_year methods real_tables; do $(BIN)/python -m benchmarks.$$name || status=1; done; exit $$status

# The full privacy audit of the tests themselves; see docs/proofs/self-audit.md.
audit: $(VENV)/.runtime
	$(BIN)/python -m benchmarks.self_audit

# An editable install hides packaging mistakes. This runs the demo elsewhere, from the wheel and from git.
check-install: $(VENV)/.dev
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/python -m build --wheel --outdir "$$away" >/dev/null; \
	for source in "$$away"/*.whl "git+file://$(CURDIR)"; do \
		$(PYTHON) -m venv --clear "$$away/venv"; \
		"$$away/venv/bin/pip" install --quiet "$$source"; \
		(cd "$$away" && env -u PYTHONPATH TMPDIR="$$away" venv/bin/dpstats demo); \
	done

# Needs SLURM, Java, systemd-analyze, micromamba, and root with iproute2; see the top of the script.
check-deploy: $(VENV)/.dev
	PYTHON=$(BIN)/python UV=$(BIN)/uv deploy/check.sh $(CHECKS)

clean:
	rm -rf $(VENV) build dist

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

# uv installs several times faster than pip. pip takes over where only it is set up to reach packages.
install = $(BIN)/uv pip install --quiet --compile-bytecode --system-certs --python $(BIN)/python $(1) || $(BIN)/pip install --quiet $(1)

$(VENV)/.runtime: pyproject.toml | $(BIN)/uv
	$(call install,-e .)
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/uv
	$(call install,-e ".[dev]")
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/uv
	$(call install,-e ".[docs]")
	touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/uv
	$(call install,-e ".[bench]")
	touch $@
