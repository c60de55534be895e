# The virtual machine's files. Its programs are installed here, and none is started.
rm -rf root
cp -a debian root
printf '#!/bin/sh\nexit 101\n' | install /dev/stdin root/usr/sbin/policy-rc.d
mount -t proc proc root/proc
mkdir -p root/etc/initramfs-tools/conf.d
printf '%s\n' MODULES=list COMPRESS=gzip > root/etc/initramfs-tools/conf.d/small
DEBIAN_FRONTEND=noninteractive chroot root sh -ec '
  apt-get update
  apt-get install --yes --no-install-recommends linux-image-amd64 initramfs-tools containerd runc \
    containernetworking-plugins iptables iproute2 conntrack kmod e2fsprogs
  printf "%s\n" virtio_pci virtio_blk ext4 crc32c_generic >> /etc/initramfs-tools/modules
  update-initramfs -u
  apt-get clean'
umount root/proc
