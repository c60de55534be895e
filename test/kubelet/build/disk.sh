# The virtual machine's disk, with the images that seldom change already imported.
install "$HERE/disk.init" root/init.sh
install programs/bin/{kubelet,kube-proxy} root/usr/local/bin
echo '127.0.0.1 localhost' > root/etc/hosts
cat > root/etc/containerd/config.toml <<TOML
version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
disable_apparmor = true
cni.bin_dir = "/usr/lib/cni"
TOML
rm -rf disk.img importing
mkfs.ext4 -q -d root disk.img 16G

mkdir importing
cat > importing/job.sh <<'JOB'
for image in pause-1 coredns-1 postgres-17 entente-released; do
  ctr --namespace k8s.io images import "/images/$image.tar"
done
touch /share/done
JOB
"$HERE/boot.sh" "$CACHE" "$CACHE/importing" file=disk.img
cat importing/console.log
test -e importing/done
