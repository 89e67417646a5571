#!/usr/bin/env bash
# Writes the Python stubs of protos/ under the given folder (default: the checkout).
set -euo pipefail
out=${1:-.}
python -m grpc_tools.protoc -I protos \
  --python_out="$out" --grpc_python_out="$out" --mypy_out=quiet:"$out" --mypy_grpc_out=quiet:"$out" \
  protos/yieldplan/v1/*.proto
echo '"""Generated from protos/ by `make stubs`."""' > "$out/yieldplan/v1/__init__.py"
