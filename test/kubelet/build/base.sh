# Stands in for the Dockerfile's default base: Debian with Node, and this machine's npm settings.
container=$(buildah from scratch)
root=$(buildah mount "$container")
cp -a debian/. "$root"
micromamba create --yes --always-copy --prefix "$root/opt/node" --relocate-prefix /opt/node \
  --channel conda-forge nodejs=22
find "$root/opt/node" -name '*.a' -delete

mkdir -p "$root/opt/node/etc"
printf '%s\n' "registry=$(npm config get registry)" nodedir=/opt/node > "$root/opt/node/etc/npmrc"
authorities=$(npm config get cafile)
if [ -f "$authorities" ]; then
  cp "$authorities" "$root/opt/node/etc/authorities.pem"
  echo cafile=/opt/node/etc/authorities.pem >> "$root/opt/node/etc/npmrc"
fi

buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:/opt/node/bin "$container"
buildah commit --rm --format docker "$container" localhost/base
