PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test slow calibration gpu lowest newest fuzz smoke lint docs peers vszip

demo: .venv/demo.stamp
	mkdir -p results
	$(BIN)/python -c "from PIL import Image; from skimage.data import astronaut; \
	photo = Image.fromarray(astronaut()); \
	photo.save('results/photo.png'); photo.save('results/photo.jpg', quality=60)"
	$(BIN)/ptf score results/photo.png results/photo.jpg --map results/map.png
	$(BIN)/ptf compress results/photo.png results/small.jpg --force
	@echo "The heat map is results/map.png."

# With these, glibc keeps freed memory, which saves the page faults of large tensors.
WARM_HEAP := MALLOC_MMAP_THRESHOLD_=1073741824 MALLOC_TRIM_THRESHOLD_=4294967296
PYTEST := OMP_NUM_THREADS=1 $(WARM_HEAP) $(BIN)/pytest -q -n 2 --dist worksteal

test: lint
	$(PYTEST) -m 'not slow'

slow: .venv/dev.stamp
	$(PYTEST) -m slow

calibration: .venv/peers.stamp
	$(WARM_HEAP) $(BIN)/python -m metrics calibrate configs/ptf-4.toml --check

# All that only a machine with a CUDA or ROCm device can check or time.
gpu: .venv/dev.stamp
	$(BIN)/python -c "import sys, torch; \
	sys.exit(None if torch.cuda.is_available() else 'make gpu needs a GPU, and torch finds none.')"
	$(BIN)/pytest -q -m gpu
	rm -rf results/smoke
	$(BIN)/python -m training configs/smoke.toml --set device=cuda
	$(WARM_HEAP) $(BIN)/python -m metrics speed --device cuda --size batch --size 1080p \
	--loss ptf-4 --loss ptf-4+plain --loss MSE

VERSION_TESTS = $$(grep -rl --include='*.py' mark.versions tests)

# The lowest allowed versions go into a folder that comes first on the path. torch stays as it is.
# The oldest imagecodecs cannot write three of the test files, so their cases are left out.
LOWEST := .venv/lowest
lowest: .venv/dev.stamp
	rm -rf $(LOWEST)
	$(BIN)/pip install --quiet --no-warn-conflicts --target $(LOWEST) --no-deps \
	$$($(BIN)/python -m tests.requirements lowest) 'llvmlite==0.44.*'
	PYTHONPATH=$(abspath $(LOWEST)) OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m 'versions and not slow' \
	-W 'ignore:A NumPy version' -k 'not (jpeg-10 or hdr and avif)' $(VERSION_TESTS)

# conda-forge has the newest Python that torch is built for, and pip then takes the newest of the rest.
CONDA ?= micromamba
NEWEST_PYTHON ?= 3.14
NEWEST := .cache/newest
newest: | $(NEWEST)/bin/python
	$(NEWEST)/bin/python -m pip install --quiet --upgrade --editable ".[test]" \
	$$($(NEWEST)/bin/python -m tests.requirements newest)
	OMP_NUM_THREADS=1 $(NEWEST)/bin/python -m pytest -q -n 2 --dist worksteal \
	-m 'versions and not slow' $(VERSION_TESTS)

$(NEWEST)/bin/python:
	$(CONDA) create --yes --quiet --prefix $(abspath $(NEWEST)) --channel conda-forge \
	python=$(NEWEST_PYTHON) pytorch-cpu pip packaging

fuzz: .venv/dev.stamp
	PTF_MUTATIONS=5000 OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 tests/io/test_mutations.py

smoke: .venv/dev.stamp
	rm -rf results/smoke
	$(BIN)/python -m training configs/smoke.toml

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: .venv/dev.stamp
	$(BIN)/mkdocs build --strict
	@echo "To read it, run: $(BIN)/python -m http.server -b 127.0.0.1 -d results/site"

peers: .venv/peers.stamp

# The fastest peer on a CPU needs Python 3.12, so it has an environment of its own.
PEER_PYTHON ?= python3.12
vszip: | $(BIN)/pip
	$(PEER_PYTHON) -m venv .venv/vszip
	.venv/vszip/bin/pip install --quiet vapoursynth==81 vapoursynth-vszip

.PRECIOUS: .venv/%.stamp
.venv/%.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv
