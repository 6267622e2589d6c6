PYTHON ?= python3
CORES ?= 6
BIN := $(CURDIR)/.venv/bin
SNAKEMAKE := PATH="$(BIN):$$PATH" snakemake

.PHONY: figures performance peers quick test lint docs

# The paper's own figures come first.
figures: .venv/ready
	$(SNAKEMAKE) --cores $(CORES) paper
	$(SNAKEMAKE) --cores $(CORES)

performance: .venv/ready
	$(SNAKEMAKE) --cores $(CORES) performance

# Everything, with the R packages run in every study, and their results kept for machines that lack them.
peers: .venv/ready
	$(SNAKEMAKE) --cores $(CORES) all performance record --config peers=required

quick: .venv/ready
	$(SNAKEMAKE) all performance --profile workflow/profiles/quick

# The two workers share the cores, where the idle threads of their BLAS would slow each other down.
test: .venv/ready
	OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/ready
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

docs: .venv/ready
	"$(BIN)/mkdocs" build

# rpy2 builds against R, so it is tried only where R is; without it the peers are drawn from their records.
.venv/ready: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trek needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet -r envs/requirements.txt
	"$(BIN)/python" -m pip install --quiet --no-deps --no-build-isolation --editable .
	if command -v Rscript >/dev/null; then "$(BIN)/python" -m pip install --quiet -r envs/requirements-r.txt || echo "rpy2 did not install"; fi
	touch $@
