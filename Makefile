# Each target installs what it needs. Rust, Node and Python must be there already.

.PHONY: dev test test-release bench fuzz lint build lambda chromium

TEST_TOOLS := chromium node_modules/.installed .venv/schemathesis/.installed
END_TO_END := node --test --test-concurrency=2 --test-reporter=spec tests/*.test.mjs

dev: build node_modules/.installed
	target/debug/countersign dev --data .countersign

test: build $(TEST_TOOLS)
	cargo test --locked --workspace --lib --bin countersign
	cargo test --locked --workspace --doc
	$(END_TO_END)

test-release: build lambda $(TEST_TOOLS)
	COUNTERSIGN_AS_DEPLOYED=1 $(END_TO_END)

bench: lambda node_modules/.installed
	cargo build --locked --release --workspace --bin countersign
	COUNTERSIGN_PROFILE=release node bench/functions.mjs
	COUNTERSIGN_PROFILE=release node bench/growth.mjs
	COUNTERSIGN_PROFILE=release node bench/merkle.mjs

fuzz: node_modules/.installed
	cargo build --locked --release --workspace --bin countersign
	RUSTC_WORKSPACE_WRAPPER=$(CURDIR)/fuzz/instrument \
		cargo build --locked --release --workspace --bin fuzz-files --bin fuzz-requests
	COUNTERSIGN_PROFILE=release node fuzz/run.mjs

lint: node_modules/.installed .venv/.installed
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	CARGO_INCREMENTAL=0 RUSTC_WORKSPACE_WRAPPER=$(CURDIR)/tests/check-closures cargo build --locked --workspace --lib
	.venv/bin/cfn-lint template.yaml
	.venv/bin/shellcheck .ci/run fuzz/instrument tests/check-closures
	npx eslint .
	npx prettier --log-level warn --check '**/*.{js,mjs,css,html}'
	npx solhint --disc --noPoster --max-warnings 0 'tests/contracts/*.sol'

build:
	cargo build --locked --workspace --bins --examples

# The functions as they are deployed.
lambda: .venv/.cargo-lambda
	PATH="$(CURDIR)/.venv/bin:$$PATH" cargo lambda build --locked --release --package countersign-functions

SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

chromium:
	@test -n "$$CHROMIUM" || which chromium chromium-browser google-chrome | grep -q . \
		|| { $(SUDO) apt-get update -qq && $(SUDO) apt-get install -y -qq chromium; }

node_modules/.installed: package-lock.json
	npm ci
	touch $@

.venv/.installed: tests/requirements.txt
	python3 -m venv .venv
	.venv/bin/pip install --quiet --requirement $<
	touch $@

.venv/.cargo-lambda: .venv/.installed
	.venv/bin/pip install --quiet cargo-lambda==1.9.2
	touch $@

# Apart from SAM, which pins versions of its own.
.venv/schemathesis/.installed: .venv/.installed
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet schemathesis==4.32.5
	touch $@
