#!/bin/sh
# The unit tests and a few of the most telling others, in under two minutes. It installs nothing.
set -eu
cd "$(dirname "$0")/.."
npm run --silent build

# Each file's output is held back, so that files which run side by side do not mix theirs.
# shellcheck disable=SC2016
run_file='
  output=$(node --import=tsx "$0" 2>&1)
  status=$?
  printf "%s\n%s\n" "$0" "$output"
  exit $status'

status=0
# Real daemons run on real time: one file at once, and ahead of all else.
printf 'test/system/%s.test.js\n' tunnel privileges firewall | xargs -n 1 sh -c "$run_file" &
system=$!
printf '%s\n' test/network/mesh.test.js test/compat/*.test.js test/unit/*.test.js |
  nice -n 10 xargs -n 1 -P "$(nproc)" sh -c "$run_file" || status=1
wait $system || status=1

[ $status = 0 ] || echo 'Some tests failed: look for FAIL above.' >&2
exit $status
