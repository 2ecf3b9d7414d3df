#!/usr/bin/env bash
# Unpacks into the given folder what a real node needs and the machine lacks. Installing it would start services.
set -euo pipefail
folder=$1
PATH=$PATH:/usr/sbin:/sbin

missing=()
command -v containerd >/dev/null && command -v ctr >/dev/null || missing+=(containerd)
command -v runc >/dev/null || missing+=(runc)
command -v nft >/dev/null || missing+=(nftables)
[ -e /usr/lib/cni/bridge ] || [ -e /usr/libexec/cni/bridge ] || [ -e /opt/cni/bin/bridge ] ||
  missing+=(containernetworking-plugins)

rm -rf "$folder"
mkdir -p "$folder/libraries"
if [ ${#missing[@]} = 0 ]; then exit; fi
if ! command -v apt-get >/dev/null; then
  echo "A real node needs these; install them: ${missing[*]}" >&2
  exit 1
fi

downloads=$(mktemp -d)
trap 'rm -rf "$downloads"' EXIT
cd "$downloads"
apt-get install --simulate --no-install-recommends "${missing[@]}" | awk '$1 == "Inst" { print $2 }' |
  xargs apt-get download --quiet --quiet --option APT::Sandbox::User=root
for package in *.deb; do
  dpkg --extract "$package" "$folder"
done
# One folder, whatever the architecture, for LD_LIBRARY_PATH.
find "$folder" -path "$folder/libraries" -prune -o -name 'lib*.so.*' -exec cp --no-dereference {} "$folder/libraries" ';'
