# What a cluster is expected to come with: a way to the API server, DNS and storage.
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata:
  name: kubernetes
  namespace: default
  labels: { kubernetes.io/service-name: kubernetes }
addressType: IPv4
# QEMU passes this one address on to the API server.
endpoints: [{ addresses: [10.0.2.100] }]
ports: [{ name: https, port: 6443 }]
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: disks
  annotations: { storageclass.kubernetes.io/is-default-class: 'true' }
provisioner: kubernetes.io/no-provisioner
volumeBindingMode: WaitForFirstConsumer
---
apiVersion: v1
kind: ServiceAccount
metadata: { name: dns, namespace: kube-system }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: { name: dns }
rules:
  - apiGroups: ['', discovery.k8s.io]
    resources: [endpoints, endpointslices, services, pods, namespaces]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: { name: dns }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: dns }
subjects: [{ kind: ServiceAccount, name: dns, namespace: kube-system }]
---
apiVersion: v1
kind: ConfigMap
metadata: { name: dns, namespace: kube-system }
data:
  Corefile: |
    cluster.local {
      errors
      ready
      kubernetes cluster.local {
        ttl 30
      }
      cache 30
    }
    . {
      template ANY ANY {
        rcode NXDOMAIN
      }
    }
---
apiVersion: v1
kind: Service
metadata: { name: dns, namespace: kube-system }
spec:
  clusterIP: 10.96.0.10
  selector: { app: dns }
  ports:
    - { name: udp, port: 53, protocol: UDP }
    - { name: tcp, port: 53, protocol: TCP }
---
apiVersion: v1
kind: Pod
metadata: { name: dns, namespace: kube-system, labels: { app: dns } }
spec:
  serviceAccountName: dns
  containers:
    - name: dns
      image: localhost/coredns:1
      args: [-conf, /etc/coredns/Corefile]
      resources: { requests: { cpu: 100m } }
      # A probe that went on would take DNS away whenever the emulated cores are busy.
      startupProbe:
        httpGet: { path: /ready, port: 8181 }
        periodSeconds: 3
        timeoutSeconds: 3
        failureThreshold: 100
      volumeMounts: [{ name: config, mountPath: /etc/coredns }]
  volumes: [{ name: config, configMap: { name: dns } }]
