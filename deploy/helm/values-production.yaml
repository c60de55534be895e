# A starting point for production. It needs cert-manager, the Prometheus Operator, and a
# CloudNativePG cluster named entente-db, with max_connections of 300.
# Put your own hosts, networks and principals in.

database:
  existingSecret: entente-db-app
  caSecret: entente-db-ca
  egress:
    - to: [{ podSelector: { matchLabels: { cnpg.io/cluster: entente-db } } }]
      ports: [{ port: 5432 }]

tls:
  source: certManager

defaults:
  settings: { database-connections: 6 }
  # Leave the zone out if your nodes have no such label.
  spreadOver: [kubernetes.io/hostname, topology.kubernetes.io/zone]
  resources:
    requests: { cpu: 250m, memory: 256Mi }

services:
  transport:
    replicas: 3
    settings: { database-connections: 10 }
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

# Routes of a Gateway that you run, which has these hosts' certificates.
ingress:
  console:
    host: console.example.org
    parentRefs: [{ name: public, namespace: ingress }]
  grpc:
    host: agents.example.org
    parentRefs: [{ name: public, namespace: ingress }]

monitoring:
  serviceMonitor: { enabled: true }
  alerts: { enabled: true }
  dashboard: { enabled: true }
