# Runs inside the virtual machine, and nowhere else: it changes the firewall and starts a kubelet.
mountpoint -q /share
PODS=10.244.0.0/24

ip address add 10.0.2.15/24 dev eth0
ip link set eth0 up
ip route add default via 10.0.2.2
echo 1 > /proc/sys/net/ipv4/ip_forward
# QEMU knows no way back to a pod's address.
iptables -t nat -A POSTROUTING -s $PODS -o eth0 -j MASQUERADE

mkdir -p /etc/cni/net.d
cat > /etc/cni/net.d/pods.conflist <<JSON
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "pods", "isGateway": true, "hairpinMode": true,
  "ipam": {"type": "host-local", "subnet": "$PODS", "routes": [{"dst": "0.0.0.0/0"}]}
}]}
JSON

# By the name localhost, the API server reaches the kubelet through QEMU's forwarded port.
kubelet --config /share/kubelet.json --kubeconfig /share/kubeconfig \
  --node-ip 10.0.2.15 --hostname-override localhost > /share/kubelet.log 2>&1 &
kube-proxy --kubeconfig /share/kubeconfig --hostname-override localhost --cluster-cidr $PODS \
  --conntrack-max-per-core 0 > /share/kube-proxy.log 2>&1 &

ctr --namespace k8s.io images import /images/entente-current.tar
touch /share/imported
wait
