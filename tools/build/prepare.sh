#!/bin/sh
# npm's "prepare" step: builds dist/ in a checkout, or in the clone that npm makes of a git URL.
set -eu

# For `npm install -g git+URL`, npm runs a second `npm install` in its clone, which inherits -g.
# That one sets the half-made installation aside and links the clone in its place, though the
# clone is about to be deleted.
modules=${npm_config_global_prefix:-}/lib/node_modules
installed=$modules/weft-mesh
if [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ "$(readlink -f "$installed")" = "$(pwd -P)" ]; then
  rm "$installed"
  for set_aside in "$modules"/.weft-mesh-*; do
    [ -e "$installed" ] || [ ! -d "$set_aside" ] || mv "$set_aside" "$installed"
  done
  mkdir -p "$installed"
fi

# A global installation also leaves out the tools that build Weft.
if [ ! -e node_modules/.bin/tsx ]; then
  npm ci --global=false --location=project --prefix=. --include=dev --ignore-scripts --no-audit >&2
fi
exec npm run --silent --global=false --location=project --prefix=. build
