#!/usr/bin/env bash
# Every check that needs no test run. `make lint` calls it with the tools on the PATH.
set -euxo pipefail
ruff check .
ruff format --check .
mypy
lint-imports
buf lint
buf breaking --against tests/released/api.binpb

fresh=$(mktemp -d)
trap 'rm -rf "$fresh"' EXIT
scripts/generate_stubs.sh "$fresh"
diff -r -x __pycache__ "$fresh/yieldplan/v1" yieldplan/v1 || { echo "Stale stubs: run make stubs."; exit 1; }

check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
kubernetes-validate --strict deploy/kubernetes/*.yaml
