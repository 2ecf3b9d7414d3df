#!/usr/bin/env bash
# Installs what `make test` needs besides Rust, Go and make. Where there is no apt-get, it only says what that is.
set -euo pipefail

if ! { cargo clippy --version && cargo fmt --version; } >/dev/null 2>&1; then
  rustup component add clippy rustfmt
fi
if ! command -v apt-get >/dev/null; then
  echo "The tests need Python 3 with venv, Chromium, a Vulkan driver, ip and util-linux; install any that is missing." >&2
  exit 0
fi

missing=()
for package in python3-venv libvulkan1 mesa-vulkan-drivers ca-certificates iproute2 mount util-linux; do
  dpkg --status "$package" >/dev/null 2>&1 || missing+=("$package")
done
# Ubuntu's package is a snap, which cannot read the tests' files, so a browser that is there already is kept.
command -v chromium >/dev/null || missing+=(chromium)
as_root=()
if [ "$(id -u)" != 0 ]; then as_root=(sudo); fi

# Root needs the lists even when nothing is missing: the real node's container runtime is unpacked from packages.
if [ ${#missing[@]} != 0 ] || [ "$(id -u)" = 0 ]; then "${as_root[@]}" apt-get update --quiet; fi
if [ ${#missing[@]} != 0 ]; then
  echo "Installing ${missing[*]}"
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
fi
