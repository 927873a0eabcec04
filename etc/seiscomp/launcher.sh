#!/bin/sh
# Written by `sonoquake seiscomp install`. An alias is a link to this file, and is told apart by its name.
: "${SEISCOMP_ROOT:=$(cd "$(dirname "$0")/.." && pwd)}"
export SEISCOMP_ROOT
exec @PYTHON@ -P -m sonoquake.service.seiscomp "${0##*/}" "$@"
