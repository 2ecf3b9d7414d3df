#!/usr/bin/env bash
# Fetches or builds the named parts of the test cluster, unless they are cached, and prints the folder that links to them.
#
# FORESAIL_PARTS says where Kubernetes and Helm come from: "prebuilt" from conda-forge, which is the default where
# micromamba is installed, or "source". The other parts are the same for both.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
cache=${FORESAIL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/foresail}
bin=$cache/bin
image_script=$here/../../scripts/image.py
conda=$cache/conda-forge
conda_packages=(kubernetes-{server,node,client}"=1.34.3" "kubernetes-helm=4.2.0")
export CGO_ENABLED=0

if command -v micromamba >/dev/null; then usual=prebuilt; else usual=source; fi
origin=${FORESAIL_PARTS:-$usual}
case $origin in
  prebuilt | source) ;;
  *) echo "build.sh: FORESAIL_PARTS is prebuilt or source, not $origin" >&2 && exit 2 ;;
esac
links=$cache/parts/$origin
mkdir -p "$bin" "$links"

# Runs the command unless it last succeeded with the same inputs, which are read from standard input.
unless_cached() {
  local name=$1 wanted
  shift
  wanted=$(cksum)
  if [ "$wanted" != "$(cat "$bin/.$name.sum" 2>/dev/null)" ]; then
    echo "Preparing $name" >&2
    "$@" >&2
    echo "$wanted" >"$bin/.$name.sum"
  fi
}

fetch_prebuilt() {
  rm -rf "$conda"
  micromamba create --quiet --yes --prefix "$conda" --override-channels --channel conda-forge "${conda_packages[@]}"
}

# Without a version stamp, the Kubernetes components cannot parse their own version.
kubernetes_stamp() {
  local version package
  version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes)
  for package in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
    printf -- '-X %s.gitVersion=%s ' "$package" "$version"
  done
}

# Debug information is a third of the compile time, and nobody debugs these.
compile() {
  go build -gcflags=all=-dwarf=false -ldflags "-s -w ${stamp:-}" -o "$bin/$part" "$@"
}

# Takes a module and folders in it.
copy_manifests() {
  local module=$1 root folder
  shift
  go mod download "$module"
  root=$(go list -m -f '{{.Dir}}' "$module")
  rm -rf "${bin:?}/$part"
  mkdir "$bin/$part"
  for folder in "$@"; do
    install --mode 644 "$root/$folder"/*.yaml "$bin/$part"
  done
}

build() {
  case $part in
    kube*) stamp=$(kubernetes_stamp) compile "k8s.io/kubernetes/cmd/$part" ;;
    cluster-api | etcd | karpenter | launcher | pause | web | traffic) compile "./$part" ;;
    pause-image | web-image) "$image_script" "$bin/${part%-image}" --tag "${part%-image}:test" --output "$bin/$part" ;;
    container-runtime) ./unpack-runtime.sh "$bin/$part" ;;
    helm) compile helm.sh/helm/v4/cmd/helm ;;
    kwok) compile sigs.k8s.io/kwok/cmd/kwok ;;
    metrics-server) compile sigs.k8s.io/metrics-server/cmd/metrics-server ;;
    prometheus | promtool) compile -tags remove_all_sd "github.com/prometheus/prometheus/cmd/$part" ;;
    cluster-api-crds) copy_manifests sigs.k8s.io/cluster-api core/config/crd/bases ;;
    cluster-api-webhooks) copy_manifests sigs.k8s.io/cluster-api core/config/webhook ;;
    karpenter-crds) copy_manifests sigs.k8s.io/karpenter pkg/apis/crds kwok/apis/crds ;;
    *) echo "build.sh: no part is named $part" >&2 && exit 2 ;;
  esac
}

link_built() {
  local part=$1 inputs=(go.mod)
  case $part in
    pause | web | traffic) cd "$here/programs" ;;
    pause-image | web-image)
      link_built "${part%-image}"
      inputs=("$bin/${part%-image}" "$image_script")
      ;;
    container-runtime) cd "$here" && inputs=(unpack-runtime.sh) ;;
    prometheus | promtool) cd "$here/prometheus" ;;
    metrics-server) cd "$here/metrics-server" ;;
    *) cd "$here/kubernetes" ;;
  esac
  if [ -d "$part" ]; then inputs+=("$part"/*); fi
  cat "${inputs[@]}" | unless_cached "$part" build
  ln -sfn "../../bin/$part" "$links/$part"
}

link_prebuilt() {
  echo "${conda_packages[*]}" | unless_cached conda-forge fetch_prebuilt
  ln -sfn "../../conda-forge/bin/$part" "$links/$part"
}

for part in "$@"; do
  case $origin/$part in
    prebuilt/kube* | prebuilt/helm) link_prebuilt ;;
    *) link_built "$part" ;;
  esac
done
echo "$links"
