#!/bin/sh
# Runs every test file, and fails at the end if any did.
set -u
cd "$(dirname "$0")/.." || exit

# Each file's output is held back, so that files which run side by side do not mix theirs.
# shellcheck disable=SC2016
run_file='output=$(tsx "$0" 2>&1); status=$?; printf "%s\n%s\n" "$0" "$output"; exit $status'

status=0
printf '%s\n' test/network/*.test.js test/fuzz/*.test.js test/compat/*.test.js test/unit/*.test.js |
  xargs -n 1 -P "$(nproc)" sh -c "$run_file" || status=1
# Real daemons run on real time, so these get the machine to themselves.
printf '%s\n' test/system/*.test.js | xargs -n 1 sh -c "$run_file" || status=1

[ $status = 0 ] || echo 'Some tests failed: look for FAIL above.' >&2
exit $status
