#!/usr/bin/env bash
# The steps of a release. Files go to DIST, and names come from GITHUB_REPOSITORY, which is OWNER/NAME.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
dist=${DIST:-$root/dist}
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml")

fail() {
  echo "release.sh: $*" >&2
  exit 1
}

need_repository() {
  [[ ${GITHUB_REPOSITORY:-} == ?*/?* ]] || fail "set GITHUB_REPOSITORY to OWNER/NAME"
}

# Registries take lower case only.
image_name() {
  need_repository
  echo "${REGISTRY:-ghcr.io}/$GITHUB_REPOSITORY" | tr '[:upper:]' '[:lower:]'
}

helm() {
  local parts
  parts=$("$root/tests/cluster/build.sh" helm)
  "$parts/helm" "$@"
}

check() {
  local tag=${1:?name the tag} field
  [ "$tag" = "v$version" ] || fail "the tag is $tag, but Cargo.toml has $version; tag v$version, or change the version"
  for field in version appVersion; do
    grep -qxF "$field: $version" "$root/charts/foresail/Chart.yaml" || fail "set $field in Chart.yaml to $version"
  done
}

archive() {
  local binary=${1:?name the binary} name shell
  name=foresail-$version-$(rustc --print host-tuple)
  [ "$("$binary" --version)" = "foresail $version" ] || fail "$binary is not foresail $version; build it again"
  mkdir -p "$draft/$name/completions"
  cp "$binary" "$draft/$name/foresail"
  cp "$root/LICENSE" "$root/README.md" "$draft/$name"
  for shell in bash:foresail.bash zsh:_foresail fish:foresail.fish; do
    "$binary" completions "${shell%:*}" >"$draft/$name/completions/${shell#*:}"
  done
  tar -czf "$dist/$name.tar.gz" -C "$draft" "$name"
}

# The chart, and the same as one manifest, both naming the released image.
chart() {
  local image
  image=$(image_name)
  cp -R "$root/charts/foresail" "$draft"
  sed -e '/# Build the Dockerfile/d' -e "s|^  repository: foresail\$|  repository: $image|" \
    "$root/charts/foresail/values.yaml" >"$draft/foresail/values.yaml"
  helm package "$draft/foresail" --destination "$dist" >&2
  {
    for definition in "$root"/crds/*.yaml; do cat "$definition" && echo ---; done
    sed -e '/^# Generated/d' -e "s|image: \"foresail:|image: \"$image:|" "$root/manifests/foresail.yaml"
  } >"$dist/foresail-$version.yaml"
}

# Installs the archives in DIST as `kubectl foresail`.
krew() {
  local file name os arch
  need_repository
  cat <<MANIFEST >"$draft/foresail.yaml"
apiVersion: krew.googlecontainertools.github.com/v1alpha2
kind: Plugin
metadata:
  name: foresail
spec:
  version: v$version
  homepage: https://github.com/$GITHUB_REPOSITORY
  shortDescription: Find waste and explain predictive autoscaling
  description: |
    Shows what each workload would save with predictive autoscaling and smaller
    requests, and explains the decisions of Foresail's scalers. It only reads.
  platforms:
MANIFEST
  for file in "$dist/foresail-$version"-*.tar.gz; do
    [ -f "$file" ] || fail "$dist has no archive; run the step archive first"
    name=$(basename "$file" .tar.gz)
    case $name in *-darwin) os=darwin ;; *) os=linux ;; esac
    case $name in *-aarch64-*) arch=arm64 ;; *) arch=amd64 ;; esac
    cat <<PLATFORM >>"$draft/foresail.yaml"
    - selector:
        matchLabels: {os: $os, arch: $arch}
      uri: https://github.com/$GITHUB_REPOSITORY/releases/download/v$version/$name.tar.gz
      sha256: "$(sha256sum "$file" | cut -d ' ' -f 1)"
      files:
        - {from: $name/foresail, to: .}
        - {from: $name/LICENSE, to: .}
      bin: foresail
PLATFORM
  done
  cp "$draft/foresail.yaml" "$dist"
}

sbom() {
  cp "$root/Cargo.lock" "$draft"
  SYFT_CHECK_FOR_APP_UPDATE=false "$root/scripts/tool.sh" syft scan "dir:$draft" --quiet \
    --select-catalogers=-file --source-name foresail --source-version "$version" \
    --output "cyclonedx-json=$dist/foresail-$version.cdx.json"
}

checksums() {
  cd "$dist"
  sha256sum foresail* >SHA256SUMS
}

# Each architecture is built on a machine of its own kind, since emulated it would take hours.
push_image() {
  local architecture=${1:?name the architecture} image
  image=$(image_name)
  docker build --platform "linux/$architecture" --tag "$image:$version-$architecture" \
    --label "org.opencontainers.image.source=${GITHUB_SERVER_URL:?}/$GITHUB_REPOSITORY" "$root"
  docker run --rm "$image:$version-$architecture" --version
  docker push "$image:$version-$architecture"
}

join_images() {
  local image
  image=$(image_name)
  docker buildx imagetools create --tag "$image:$version" "$image:$version-amd64" "$image:$version-arm64"
}

push_chart() {
  local image
  image=$(image_name)
  helm push "$dist/foresail-$version.tgz" "oci://$image/charts" "$@"
}

step=${1:-}
case $step in
  check | archive | chart | krew | sbom | checksums | push-image | join-images | push-chart) shift ;;
  *) fail "the steps are check TAG, archive BINARY, chart, krew, sbom, checksums, push-image ARCH, join-images and push-chart" ;;
esac
draft=$(mktemp -d)
trap 'rm -rf "$draft"' EXIT
mkdir -p "$dist"
"${step//-/_}" "$@"
