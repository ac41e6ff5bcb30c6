#!/bin/sh
# Runs each fuzz target in turn, and fails if any of them finds something.
# Needs a nightly toolchain and cargo-fuzz. Findings go to fuzz/artifacts/.
set -eu

case "${1:-}" in
  '' | 0 | *[!0-9]*)
    echo "usage: $0 SECONDS_PER_TARGET" >&2
    exit 2
    ;;
esac

cd "$(dirname "$0")/.."
targets=$(cargo +nightly fuzz list)
status=0
for target in $targets; do
  if cargo +nightly fuzz run "$target" -- -max_total_time="$1" -max_len=8192 -print_final_stats=1; then
    echo "fuzz $target: passed"
  else
    echo "fuzz $target: FAILED"
    status=1
  fi
done
exit "$status"
