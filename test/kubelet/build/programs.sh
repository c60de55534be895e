# Kubernetes itself, for both sides of the virtual machine.
rm -rf programs
micromamba create --yes --prefix "$CACHE/programs" --channel conda-forge \
  kubernetes-{server,node,client}=1.34.3 kubernetes-helm=4.2.0 etcd=3.4.16 coredns=1.8.4
