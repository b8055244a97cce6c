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
  case $0 in
  .cache/*) flags="--enable-source-maps --max-semi-space-size=64" ;;
  *) flags=--import=tsx ;;
  esac
  start=$(date +%s)
  output=$(node $flags "$0" 2>&1)
  status=$?
  printf "%s on %s: %s s\n%s\n" "$0" "${WEFT_ENGINE:-node}" $(($(date +%s) - start)) "$output"
  exit $status'

# These choose their own builds, or test what only Node or a workstation has.
once='cross|demo|devices|forwarder-reference|guest|image|install|mips|packages|proxies|quickjs-|router-scripts|static|systemd|threads'

for_both_engines() {
  printf '%s\n' test/system/*.test.js test/command/*.test.js | grep -Ev "/($once)"
}

status=0
# Real daemons run on real time, so they go ahead of all else. They mostly wait, so several files run at once.
printf '%s\n' test/system/*.test.js | xargs -n 1 -P 2 sh -c "$run_file" &
on_node=$!
{
  npm run --silent build:static &&
    for_both_engines | WEFT_ENGINE=quickjs xargs -n 1 -P 2 sh -c "$run_file"
} &
on_quickjs=$!
printf '%s\n' .cache/simulated/*.test.js test/fuzz/*.test.js test/compat/*.test.js \
  test/command/*.test.js test/unit/*.test.js |
  nice -n 10 xargs -n 1 -P "$(nproc)" sh -c "$run_file" || status=1
wait $on_node || status=1
wait $on_quickjs || status=1

[ $status = 0 ] || echo 'Some tests failed: look for FAIL above.' >&2
exit $status
