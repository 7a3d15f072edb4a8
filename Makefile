# Each target makes the virtual environment that it needs: .venv-<dependency group>.
PYTHON ?= python3
# What `make dashboard` measures: a range of commits, and a pattern for the benchmarks' names.
COMMITS ?= HEAD~3..HEAD
BENCH ?= .
# The major version of CUDA for `make test-gpu`. 13 needs a driver from series 580 on, and compute capability
# 7.5 on every card. Old drivers cannot tell the capability, hence the second query.
GPUS = nvidia-smi --format=csv,noheader --query-gpu=driver_version
CUDA ?= $(shell { $(GPUS),compute_cap || $(GPUS); } 2> /dev/null | LC_ALL=C awk -F, \
	'$$1 + 0 > 0 { cards++; old += ($$1 + 0 < 580 || $$2 + 0 < 7.5) } END { if (cards) print (old ? 12 : 13) }')

ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
ASV = cd asv_bench && $(ONE_THREAD) ../.venv-bench/bin/asv

.PHONY: demo test test-all test-gpu lint docs install-check bench bench-check dashboard peers figures
.PRECIOUS: .venv-%/ready

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py

test: .venv-test/ready
	.venv-test/bin/python -m rsi compile
	$(ONE_THREAD) .venv-test/bin/pytest -q -n auto -m "not heavy"

test-all: .venv-all/ready
	.venv-all/bin/python -m rsi compile
	$(ONE_THREAD) .venv-all/bin/pytest -q -n auto

test-gpu:
	@test -n "$(CUDA)" || { echo "nvidia-smi finds no GPU. If there is one, add CUDA=13 or CUDA=12."; exit 1; }
	$(MAKE) .venv-gpu$(CUDA)/ready VENV_GROUPS="--group test --group bench" VENV_EXTRAS="[cuda$(CUDA)]"
	@# Without a device the tests would all skip, and so pass.
	.venv-gpu$(CUDA)/bin/python -c "import cupy, rsi; print(rsi.TensorTrain.random((2, 2), 2).to(cupy))"
	$(ONE_THREAD) .venv-gpu$(CUDA)/bin/pytest -q -m gpu tests/backends
	cd asv_bench && ../.venv-gpu$(CUDA)/bin/asv machine --yes > /dev/null
	cd asv_bench && $(ONE_THREAD) ../.venv-gpu$(CUDA)/bin/asv run --python=same --dry-run --show-stderr --bench OnGpu

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy

docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict

install-check:
	PYTHON=$(PYTHON) bash .ci/install-check

bench: .venv-bench/ready
	$(ASV) machine --yes > /dev/null
	$(ASV) run --python=same --set-commit-hash $$(git rev-parse HEAD) --bench '$(BENCH)' --show-stderr

bench-check: .venv-bench/ready
	$(ASV) machine --yes > /dev/null
	export RSI_BENCH=smallest && $(ASV) run --python=same --quick --dry-run --show-stderr

dashboard: .venv-bench/ready
	$(ASV) machine --yes > /dev/null
	$(ASV) run --bench '$(BENCH)' --show-stderr $(COMMITS)
	$(ASV) publish
	@echo "View it with: $(PYTHON) -m http.server -b 127.0.0.1 -d asv_bench/.asv/html"

peers: .venv-peers/ready
	.venv-peers/bin/python asv_bench/peers.py

figures: .venv-bench/ready
	$(ONE_THREAD) .venv-bench/bin/python asv_bench/figures.py

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q "pip>=25.1"
	$(@D)/bin/python -m pip install -q -e ".$(VENV_EXTRAS)" $(or $(VENV_GROUPS),$(if $(filter demo,$*),,--group $*))
	touch $@
