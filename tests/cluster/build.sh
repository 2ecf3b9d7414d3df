#!/usr/bin/env bash
# Fetches or builds the named parts of the test cluster, unless they are cached, and prints the folder that links to them.
#
# FORESAIL_PARTS says what comes from conda-forge. With "prebuilt", the default where micromamba is installed, that is
# Kubernetes and Helm. "quick" adds its old Prometheus, and with "source" everything is compiled. Its etcd is too old:
# without progress notifications the API server fails streaming lists, and kwok never gets to watch anything.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
cache=${FORESAIL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/foresail}
bin=$cache/bin
image_script=$here/../../scripts/image.py

if command -v micromamba >/dev/null; then usual=prebuilt; else usual=source; fi
origin=${FORESAIL_PARTS:-$usual}
case $origin in
  prebuilt | quick | source) ;;
  *) echo "build.sh: FORESAIL_PARTS is prebuilt, quick or source, not $origin" >&2 && exit 2 ;;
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

# Takes a folder and packages.
fetch_prebuilt() {
  rm -rf "$1"
  micromamba create --quiet --yes --prefix "$1" --override-channels --channel conda-forge "${@:2}"
}

# Without a version stamp, the Kubernetes components cannot parse their own version.
kubernetes_stamp() {
  local version package
  version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes)
  for package in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
    printf -- '-X %s.gitVersion=%s ' "$package" "$version"
  done
}

compile() {
  "$here/go.sh" build -ldflags "-s -w ${stamp:-}" -o "$bin/$part" "$@"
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

# On its own release's libraries it would take five minutes. On KEDA's, one call takes a context for a channel, and
# the libraries' OpenAPI definitions must replace its own.
compile_prometheus_adapter() {
  local module=sigs.k8s.io/prometheus-adapter
  go mod download "$module"
  sed 's/stopCh := genericapiserver.SetupSignalHandler()/stop := genericapiserver.SetupSignalContext(); stopCh := stop.Done()/
    s/if cmd.OpenAPI[V3]*Config == nil/if false/
    s/cmd.Run(stopCh)/cmd.Run(stop)/' "$(go list -m -f '{{.Dir}}' "$module")/cmd/adapter/adapter.go" >"$bin/$part.go"
  compile "$bin/$part.go"
}

compile_keda() {
  ./trim-keda.sh "$bin/keda-source"
  compile -modfile "$bin/keda-source/go.mod" "github.com/kedacore/keda/v2/cmd/${part#keda-}"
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
    prometheus-adapter) compile_prometheus_adapter ;;
    keda-operator | keda-adapter) compile_keda ;;
    keda-crds) copy_manifests github.com/kedacore/keda/v2 config/crd/bases ;;
    prometheus | promtool) compile -tags remove_all_sd "github.com/prometheus/prometheus/cmd/$part" ;;
    cluster-api-crds) copy_manifests sigs.k8s.io/cluster-api core/config/crd/bases ;;
    cluster-api-webhooks) copy_manifests sigs.k8s.io/cluster-api core/config/webhook ;;
    vpa-crds) copy_manifests k8s.io/autoscaler/vertical-pod-autoscaler deploy ;;
    vpa-*) compile "k8s.io/autoscaler/vertical-pod-autoscaler/pkg/${part#vpa-}" ;;
    karpenter-crds) copy_manifests sigs.k8s.io/karpenter pkg/apis/crds kwok/apis/crds ;;
    *) echo "build.sh: no part is named $part" >&2 && exit 2 ;;
  esac
}

link_built() {
  local part=$1 inputs=(go.mod "$here/go.sh" "$here/build.sh")
  case $part in
    pause | web | traffic) cd "$here/programs" ;;
    pause-image | web-image)
      link_built "${part%-image}"
      inputs=("$bin/${part%-image}" "$image_script")
      ;;
    container-runtime) cd "$here" && inputs=(unpack-runtime.sh) ;;
    metrics-server | prometheus-adapter) cd "$here/addons" ;;
    vpa-*) cd "$here/vpa" ;;
    keda-*) cd "$here/addons" && inputs+=(trim-keda.sh) ;;
    *) cd "$here/kubernetes" ;;
  esac
  if [ -d "$part" ]; then inputs+=("$part"/*); fi
  cat "${inputs[@]}" | unless_cached "$part" build
  ln -sfn "../../bin/$part" "$links/$part"
}

# Takes a name for the packages, and the packages.
link_prebuilt() {
  echo "${*:2}" | unless_cached "$1" fetch_prebuilt "$cache/$1" "${@:2}"
  ln -sfn "../../$1/bin/$part" "$links/$part"
}

for part in "$@"; do
  case $origin/$part in
    source/*) link_built "$part" ;;
    */kube* | */helm) link_prebuilt conda-forge kubernetes-{server,node,client}=1.34.3 kubernetes-helm=4.2.0 ;;
    quick/prometheus) link_prebuilt conda-forge-quick prometheus=2.34.0 ;;
    *) link_built "$part" ;;
  esac
done
echo "$links"
