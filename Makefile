PYTHON ?= python3
BIN := .venv/bin
TESTS := not slow

.PHONY: setup demo test test-all test-gpu browser docs pictures wheel lowest lint format peers benchmarks-quick

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q fbpick tomography training
	touch $@

demo: setup
	$(BIN)/python datasets/demo_line.py out/demo-line
	$(BIN)/fbpick run out/demo-line -o out/demo
	$(BIN)/python datasets/demo_line.py out/demo-line --compare out/demo

# Most tests keep one core busy, so two run at a time. Torch's threads would then fight for the cores.
test: setup
	@$(MAKE) --no-print-directory browser || echo "No Chromium, so the page's tests will skip"
	@# pyGIMLi writes its settings when it is first imported, which two processes must not do at once.
	@$(BIN)/python -c "import pygimli"
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "$(TESTS)"

test-all:
	@$(MAKE) --no-print-directory test TESTS=

test-gpu: setup
	$(BIN)/python -c "import torch; assert torch.cuda.is_available() or torch.backends.mps.is_available(), 'torch finds no GPU'"
	$(BIN)/python -m pytest tests/test_gpu.py

# Chromium for the review page's tests: the system's, or else Playwright's own.
browser: setup
	@command -v chromium || command -v chromium-browser || command -v google-chrome \
		|| $(BIN)/playwright install --only-shell chromium

# The manual, in site/. It runs the gallery's scripts, and any warning is an error.
docs: setup
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir out/doctrees docs site

# The pictures in docs/images, which are committed.
pictures: browser
	$(BIN)/python docs/tools/pictures.py

# Build the wheel, and run it from a clean environment outside the checkout.
wheel: setup
	bash .ci/installed wheel

# The same with the oldest dependencies that are allowed. Their torch is a large download.
lowest: setup
	bash .ci/installed lowest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: setup
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# The programs that benchmarks/ compares with.
peers: setup
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[peers]'

# Every benchmark at a small size. It checks that they run, and not their figures.
benchmarks-quick: peers
	$(BIN)/python benchmarks/quick.py
