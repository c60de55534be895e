# Stand-ins for the images that a cluster would pull.
begin() {
  container=$(buildah from scratch)
  root=$(buildah mount "$container")
}
finish() {
  buildah config "${@:2}" "$container"
  buildah commit --rm --format docker "$container" "localhost/$1"
  save "$1"
}

begin
cp debian/bin/busybox "$root"
finish pause:1 --entrypoint \
  '["/busybox", "sh", "-c", "trap \"exit 0\" TERM INT; /busybox sleep 2147483647 & wait"]'

begin
cp programs/bin/coredns "$root"
finish coredns:1 --entrypoint '["/coredns"]'

# With the official image's user and stop signal.
begin
cp -a debian/. "$root"
micromamba create --yes --always-copy --prefix "$root/opt/postgres" --relocate-prefix /opt/postgres \
  --channel conda-forge postgresql=17
find "$root/opt/postgres" -name '*.a' -delete
chroot "$root" useradd --system --uid 999 --user-group postgres
finish postgres:17 --env PATH=/usr/bin:/bin:/opt/postgres/bin --stop-signal SIGINT
