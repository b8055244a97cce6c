#!/bin/sh
# Runs every test file, and fails at the end if any did.
set -u
cd "$(dirname "$0")/.." || exit

# Simulations run twice as fast as bundles with a large young generation as they do under tsx.
# The bundles lie as deep as their sources, so paths from import.meta.url hold.
rm -rf .cache/simulated
esbuild test/network/*.test.js --bundle --platform=node --format=esm --packages=external \
  --sourcemap --log-level=error --outdir=.cache/simulated || exit

# Each file's output is held back, so that files which run side by side do not mix theirs.
# shellcheck disable=SC2016
run_file='
  case $1 in
  .cache/*) flags="--enable-source-maps --max-semi-space-size=64" ;;
  *) flags=--import=tsx ;;
  esac
  start=$(date +%s)
  output=$(WEFT_ENGINE=$0 timeout --foreground --verbose 1h node $flags "$1" 2>&1)
  status=$?
  printf "%s on %s: %s s\n%s\n" "$1" "$0" $(($(date +%s) - start)) "$output"
  exit $status'

# Lists the files for Node, and then again for QuickJS. The second list leaves out those that choose
# their own builds, or that test what only Node or a workstation has.
on_both_engines() {
  once='cross|demo|devices|forwarder-reference|image|install|mips|packages|proxies|quickjs-'
  once="$once|router-scripts|static|systemd|threads"
  printf 'node %s\n' "$@"
  printf 'quickjs %s\n' "$@" | grep -Ev "/($once)"
}

npm run --silent build:static >/dev/null || exit
status=0
# Real daemons run on real time, so they go ahead of all else. They mostly wait, so three files run at once.
on_both_engines test/system/*.test.js | xargs -n 2 -P 3 sh -c "$run_file" &
system=$!
{
  printf 'node %s\n' .cache/simulated/*.test.js test/fuzz/*.test.js test/compat/*.test.js test/unit/*.test.js
  on_both_engines test/command/*.test.js
} | nice -n 10 xargs -n 2 -P "$(nproc)" sh -c "$run_file" || status=1
wait $system || status=1

[ $status = 0 ] || echo 'Some tests failed: look for FAIL above.' >&2
exit $status
