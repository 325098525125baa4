#!/usr/bin/env bash
# Builds docker/Dockerfile and uses the image as a user would: with Docker if an engine runs, else with Buildah.
#   BASE       the base image; without it Buildah bootstraps Debian, which needs root
#   CA_BUNDLE  certificates for pip to trust during the build
set -euo pipefail
cd "$(dirname "$0")/.."

image=memdp-storm:test
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT

fail() {
  echo "docker-test: $*" >&2
  exit 1
}

# Each engine gives `build OPTION...`, `entry_point`, and `run OPTION... -- PROGRAM ARGUMENT...`.
use_docker() {
  build() { docker build "$@"; }
  entry_point() { docker inspect --format '{{.Config.Entrypoint}}' "$image"; }
  run() {
    local options=()
    while [ "$1" != -- ]; do options+=("$1") && shift; done
    docker run --rm "${options[@]}" --entrypoint "$2" "$image" "${@:3}"
  }
}

use_buildah() {
  export STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot
  buildah() { command buildah --root "$scratch/storage" --runroot "$scratch/state" "$@"; }
  build() { buildah build "$@" && buildah from --pull-never --name tested "$image" >/dev/null; }
  entry_point() { buildah inspect --format '{{.OCIv1.Config.Entrypoint}}' tested; }
  run() {
    local options=()
    while [ "$1" != -- ]; do options+=("$1") && shift; done
    buildah run "${options[@]}" tested "$@"
  }
  if [ -z "${BASE:-}" ]; then bootstrap; fi
}

bootstrap() {
  command -v debootstrap >/dev/null && [ "$(id -u)" = 0 ] || fail "set BASE to an image, or run as root with debootstrap"
  debootstrap --variant=minbase bookworm "$scratch/debian"
  buildah from --name debian scratch
  buildah add debian "$scratch/debian" /
  BASE=localhost/bootstrapped-debian
  buildah commit --rm debian "$BASE"
}

if docker info >/dev/null 2>&1; then
  use_docker
elif command -v buildah >/dev/null; then
  use_buildah
else
  fail "neither a running Docker engine nor Buildah was found"
fi

build --file docker/Dockerfile --tag "$image" ${BASE:+--build-arg "BASE=$BASE"} ${CA_BUNDLE:+--secret "id=ca,src=$CA_BUNDLE"} .

[ "$(entry_point)" = "[memdp-storm]" ] || fail "the entry point is $(entry_point)"
[ "$(run -- id -u)" != 0 ] || fail "the image runs as root"
run -- python -c 'import distributed' || fail "Dask is missing"
if run -- python -c 'import platform, sys; sys.exit(platform.machine() != "x86_64" or sys.version_info >= (3, 14))'; then
  run -- python -c 'import spot' || fail "Spot is missing"
fi
run -- python -m case_studies.reproduce figure_4 --output /tmp/results || fail "a case study differs"

# Root plays a user whom the image doesn't know.
user=$(id -u):$(id -g)
if [ "$(id -u)" = 0 ]; then user=4321:4321; fi
chmod a+x "$scratch"
install -d -o "${user%:*}" -g "${user#*:}" "$scratch/mounted"
install -m 644 case_studies/cards/duplicate_3.prism "$scratch/mounted/deck.prism"
mounted=(--user "$user" --volume "$scratch/mounted:/data")

run "${mounted[@]}" -- memdp-storm check deck.prism -p 'limit_sure [F "win"]' --strategy strategy.json --json |
  grep '"answer": true' >/dev/null || fail "the duplicate card is not limit-sure winning"
run "${mounted[@]}" -- memdp-storm verify deck.prism strategy.json --json |
  grep '"claim_met": true' >/dev/null || fail "the saved strategy misses its claim"
[ "$(ls -ln "$scratch/mounted/strategy.json" | awk '{print $3 ":" $4}')" = "$user" ] || fail "the user doesn't own the strategy"

echo "docker-test: passed"
