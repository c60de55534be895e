# A starting point for production. It needs cert-manager, the Prometheus Operator, and a
# CloudNativePG cluster named entente-db. Put your own hosts, networks and principals in.

database:
  existingSecret: entente-db-app
  caSecret: entente-db-ca
  egress:
    - to: [{ podSelector: { matchLabels: { cnpg.io/cluster: entente-db } } }]
      ports: [{ port: 5432 }]

tls:
  source: certManager

defaults:
  # Leave the zone out if your nodes have no such label.
  spreadOver: [kubernetes.io/hostname, topology.kubernetes.io/zone]
  resources:
    requests: { cpu: 250m, memory: 256Mi }

services:
  transport:
    replicas: 3
    resources:
      requests: { cpu: '1', memory: 512Mi }
  gateway:
    autoscaling: { enabled: true }

logins:
  principals:
    - match: k8s:system:serviceaccount:shop:*
      names: [till-*, warehouse]

legacy:
  networks: [192.0.2.0/24]
  advertise: legacy.example.org:9000

networkPolicy:
  clients:
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: shop } }
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: ingress } }
  monitoring:
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }

# Add the annotations that tell your controller that the pods speak TLS: see docs/reference/deploying.md.
ingress:
  console: { host: console.example.org, tlsSecret: console-example-org }
  grpc: { host: agents.example.org, tlsSecret: agents-example-org }

monitoring:
  serviceMonitor: { enabled: true }
  alerts: { enabled: true }
  dashboard: { enabled: true }
