# The smallest Debian, from the mirror that this machine uses.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sort -u | head -n 1)
rm -rf debian
debootstrap --variant=minbase --include=busybox-static bookworm debian "${mirror:?apt knows no Debian mirror}"
rm debian/var/cache/apt/archives/*.deb
