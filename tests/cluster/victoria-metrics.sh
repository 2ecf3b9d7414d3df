#!/usr/bin/env bash
# Prints the path of the distribution's VictoriaMetrics, which it unpacks into the cache. Installing it would start a service.
set -euo pipefail
folder=${FORESAIL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/foresail}/victoria-metrics
program=$folder/usr/bin/victoria-metrics

if [ ! -x "$program" ]; then
  downloads=$(mktemp -d)
  trap 'rm -rf "$downloads"' EXIT
  (cd "$downloads" && apt-get download --quiet --quiet --option APT::Sandbox::User=root victoria-metrics >&2)
  mkdir -p "$folder"
  dpkg --extract "$downloads"/*.deb "$folder"
fi
echo "$program"
