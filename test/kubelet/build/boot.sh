#!/usr/bin/env bash
# boot.sh CACHE SHARE DISK [QEMU's options]: runs the virtual machine, which runs SHARE/job.sh.
# Emulated, so that it needs no privilege. It has no network unless the options add one.
set -eu
exec qemu-system-x86_64 -nodefaults -display none -serial "file:$2/console.log" -no-reboot \
  -accel tcg,thread=multi,tb-size=2048 -cpu Nehalem -smp "$(($(nproc) < 8 ? $(nproc) : 8))" -m 8G \
  -device virtio-rng-pci \
  -kernel "$1/root/vmlinuz" -initrd "$1/root/initrd.img" \
  -append 'root=/dev/vda rw console=ttyS0 init=/init.sh quiet panic=-1 net.ifnames=0 mitigations=off apparmor=0' \
  -drive "if=virtio,format=raw,cache=unsafe,$3" \
  -virtfs "local,path=$1/images,mount_tag=images,security_model=none,readonly=on" \
  -virtfs "local,path=$2,mount_tag=share,security_model=none" \
  "${@:4}"
