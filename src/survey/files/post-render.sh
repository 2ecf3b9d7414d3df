#!/bin/sh
# Applies the patches in the folder above to what Helm has rendered. It needs kubectl.
#   Helm 3: helm upgrade ... --post-renderer FOLDER/helm/post-render.sh
#   Helm 4: helm plugin install FOLDER/helm, and then helm upgrade ... --post-renderer foresail-patches
set -eu
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
ln -s "$(dirname "$(cd "$(dirname "$0")" && pwd -P)")" "$work/patches"
cat >"$work/rendered.yaml"
printf 'resources: [rendered.yaml]\ncomponents: [patches]\n' >"$work/kustomization.yaml"
kubectl kustomize "$work"
