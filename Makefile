PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
# SlipCover removes each probe once it has fired; coverage.py's tracing more than doubles the solvers' tests.
SLIPCOVER := -m slipcover --source memdp_storm --skip-covered --out coverage.txt
COVERAGE = $(shell $(BIN)/python -c 'import slipcover' 2>/dev/null && echo $(SLIPCOVER))

.PHONY: demo test docs dist reproduce bench docker-test

demo: $(READY)
	$(BIN)/memdp-storm check case_studies/cards/duplicate_3.prism case_studies/cards/cards.props

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@rm -f coverage.txt
	$(BIN)/python $(COVERAGE) -m pytest -q -n 2 --dist worksteal -W ignore::pytest.PytestAssertRewriteWarning
	@[ ! -f coverage.txt ] || awk '/^\(summary\)/ {print "Lines covered: " $$4 "%. coverage.txt lists the others."}' coverage.txt

docs: $(READY)-docs
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "The site is build/site/index.html."

dist: $(READY)-release
	rm -rf dist
	$(BIN)/python -m build
	$(BIN)/python -m twine check --strict dist/*

reproduce: $(READY)
	$(BIN)/python -m case_studies.reproduce $(ARGS)

bench: $(READY)
	@$(BIN)/python -m case_studies.benchmark $(ARGS)

docker-test:
	docker/test.sh

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[ltl,dask,dev]'
	$(BIN)/python -m compileall -q memdp_storm
	touch $@

$(READY)-docs $(READY)-release: $(READY)-%: $(READY)
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
