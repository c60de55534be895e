#!/usr/bin/env bash
# prepare.sh CACHE [PRODUCT...]: makes what the test needs, by default all of it, in the folder CACHE.
# A product is kept until the script that makes it changes, or one that it is made from.
set -euo pipefail
HERE=$(cd "$(dirname "$0")" && pwd)
export HERE REPOSITORY=$HERE/../../.. CACHE=$1
shift

for program in qemu-system-x86_64 debootstrap buildah socat mkfs.ext4 micromamba; do
  command -v "$program" > /dev/null || { echo "$program is not installed: see docs/reference/deploying.md" >&2 && exit 1; }
done
[ "$EUID" -eq 0 ] || { echo 'debootstrap and buildah need root' >&2 && exit 1; }

declare -A made_from=([base]=debian [small-images]='programs base' [released]=base [current]=base
  [root]=debian [disk]='programs root small-images released')

stamp_of() {
  for source in ${made_from[$1]:-}; do stamp_of "$source"; done
  cat "$HERE/$1".* | sha256sum
}

make() {
  for source in ${made_from[$1]:-}; do make "$source"; done
  local stamp=$CACHE/stamps/$1 log=$CACHE/logs/$1.log began=$SECONDS wanted
  wanted=$(stamp_of "$1")
  # The working tree may have changed at any time, and buildah knows which layers to keep.
  [[ $1 != current && -e $stamp && $(< "$stamp") == "$wanted" ]] && return
  rm -f "$stamp"
  # Whatever is mounted on the way goes with the script.
  unshare --mount bash -euo pipefail "$HERE/$1.sh" > "$log" 2>&1 || { tail -n 30 "$log" >&2 && exit 1; }
  echo "$wanted" > "$stamp"
  echo "made $1 in $((SECONDS - began)) s"
}

buildah() { command buildah --root "$CACHE/containers" --runroot "$CACHE/containers-run" "$@"; }

# save NAME:TAG, where the virtual machine can import it from.
save() {
  local archive=$CACHE/images/${1/:/-}.tar
  rm -f "$archive"
  buildah push "localhost/$1" "docker-archive:$archive:localhost/$1"
}

# build_image FOLDER TAG, by that folder's own Dockerfile.
build_image() {
  buildah bud --isolation chroot --pull-never --layers --format docker --build-arg BASE=localhost/base \
    --file "$1/deploy/Dockerfile" --tag "localhost/entente:$2" "$1"
  save "entente:$2"
}
export -f buildah save build_image

mkdir -p "$CACHE"/{stamps,logs,images}
cd "$CACHE"
for product in ${@:-disk current}; do make "$product"; done
