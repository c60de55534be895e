# docs/reference/deploying.md explains these, and values-production.yaml is a starting point for production.

image:
  # Built from deploy/Dockerfile, with or without a tag or digest. The only value that has to be given.
  repository: ''
  # By default, the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
  pullSecrets: []

# Starts the name of everything. By default it is made from the release's name.
fullnameOverride: ''
clusterDomain: cluster.local
# '::' in an IPv6 or dual-stack cluster.
listenAddress: 0.0.0.0

# For every service. Each can be set for one service too, under `services`.
defaults:
  replicas: 2
  # Any flag of docs/reference/settings.md, without its dashes. A service ignores those of the others.
  settings:
    # Clients look for new replicas when they reconnect.
    max-connection-age: 5m
    # Long enough for Services and DNS to drop a pod before it stops serving.
    shutdown-delay: 5s
    shutdown-grace: 20s
    # So that all replicas, and one more of each in an upgrade, fit in PostgreSQL's default of 100.
    # Raise it with max_connections, for a replica to do more at once.
    database-connections: 3
  # Keep it above shutdown-grace.
  terminationGracePeriodSeconds: 30
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    limits: { memory: 1Gi }
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 6
    # Percent of the CPU request, so raise that to what a busy replica should use.
    targetUtilization: 70
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  # Replicas are spread over each of these labels. Add topology.kubernetes.io/zone only if the nodes
  # have it: the scheduler spreads nothing over a node that lacks one of them.
  spreadOver: [kubernetes.io/hostname]
  # DoNotSchedule makes that a rule rather than a wish.
  whenUnsatisfiable: ScheduleAnyway
  podSecurityContext:
    runAsNonRoot: true
    runAsUser: 1000
    runAsGroup: 1000
    fsGroup: 1000
    seccompProfile: { type: RuntimeDefault }
  podAnnotations: {}
  podLabels: {}
  serviceAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''
  extraEnv: []
  extraVolumes: []
  extraVolumeMounts: []
  # Further rules for the network policy.
  extraEgress: []

services:
  naming: {}
  directory: {}
  transport:
    settings:
      database-connections: 6
    resources:
      requests: { cpu: 250m, memory: 256Mi }
  commitment: {}
  secure-proxy: {}
  gateway: {}
  console: {}
  tasks: {}
  door: {}

# Texts by file name, which every service has in /etc/entente/files: commitment rules, for one.
files: {}

database:
  # Either of these replaces the PostgreSQL for trials.
  # A Secret that holds the URL, as CloudNativePG's CLUSTER-app does.
  existingSecret: ''
  # The URL itself, which the chart puts in a Secret.
  url: ''
  existingSecretKey: uri
  # A Secret that holds --space-databases: further servers for spaces, as NAME=URL NAME=URL.
  spacesSecret: ''
  spacesSecretKey: space-databases
  # A Secret whose ca.crt is behind the server's certificate, which is then verified.
  caSecret: ''
  # The network policy's rules for reaching it. By default, port 5432 and that of `url`, at any address.
  egress: []
  # One server, with no replica and no backup.
  trial:
    image: postgres:17
    # That image's user "postgres".
    userId: 999
    size: 8Gi
    # By default, the cluster's default class.
    storageClassName: ''
    maxConnections: 300
    resources:
      requests: { cpu: 100m, memory: 256Mi }
      limits: { memory: 1Gi }

secrets:
  # A Secret with random text under `admin` and under each service's name but naming's.
  # By default the chart's job makes one, which stays after an uninstall.
  existingSecret: ''

tls:
  # generated: by the chart's job, under an authority of its own.
  # certManager: by cert-manager.
  # existing: you make a Secret FULLNAME-SERVICE-tls for each, with tls.crt, tls.key and ca.crt.
  # The database for trials counts as the service postgres.
  source: generated
  # A generated certificate is replaced by the first upgrade in the second half of its life.
  days: 730
  # For certManager. It must fill in ca.crt. By default, a private authority is made.
  issuerRef: {}
  # Further host names for every certificate.
  extraNames: []
  # For the Gateway API, with another source than generated: a ConfigMap with the authority as ca.crt.
  # Without it the services' own Secrets are named, which not every Gateway can read.
  caConfigMap: ''

logins:
  kubernetes:
    # What agents' service-account tokens must be for.
    audience: entente
    # Where the keys that sign them are. The API server of EKS may not list them all, so there give
    # the cluster's OIDC issuer, and as jwks the same URL with /keys after it.
    jwks: https://kubernetes.default.svc/openid/v1/jwks
    # Needed only with a jwks that is not the API server's.
    issuer: ''
  # Further OIDC issuers, and who may take which names, as in docs/reference/naming.md.
  # A service account is k8s:system:serviceaccount:NAMESPACE:NAME.
  issuers: []
  principals: []
  # For the network policy: the API server's port, and those of the issuers.
  egress:
    - ports: [{ port: 443 }, { port: 6443 }, { port: 8443 }]

# Networks in which the secure proxy may call users' authorisers.
authoriserNetworks: []

door:
  # Where A2A and MCP callers reach it, for cards. By default, ingress.door.host or its Service.
  url: ''
  # Where links and webhooks may lead: each NETWORK/BITS, NETWORK/BITS:PORT, or public.
  allow: []

legacy:
  # The legacy ports are closed until this names the networks that may use them.
  networks: []
  # Each sets the gateway's --NAME-port and is put on the Service. For JATLite, add
  # jatlite-registrar and jatlite-router.
  ports:
    kqml: 6200
    casa: 9000
  # Ports for other spaces than "default", each open to its own networks alone, on the same Service.
  #   lab: { networks: [10.7.0.0/16], ports: { kqml: 6201, casa: 9001 } }
  spaces: {}
  # HOST:PORT at which CASA agents can dial the gateway: the Service's address, as they see it.
  advertise: ''
  # Networks that may be dialled besides an agent's own address.
  dialAllow: []
  # Networks of other LACs' CASA agents, to which messages may be forwarded.
  forwardAllow: []
  # What A2A and MCP callers may ask of legacy agents: the `skills` of the file in docs/reference/skills.md.
  skills: []
  # A kubernetes.io/tls Secret that puts the legacy ports behind TLS.
  tlsSecret: ''
  service:
    type: LoadBalancer
    annotations: {}

# Servers that JATLite's connector may dial, each NETWORK/BITS or NETWORK/BITS:PORT.
# Its relays are at a gateway pod's own address, so its clients need a route to that.
connectorAllow: []

networkPolicy:
  enabled: true
  # Who may call the gRPC ports and the door, and open the console. By default, every pod in the cluster.
  clients:
    - namespaceSelector: {}
  # Who may read the metrics.
  monitoring:
    - namespaceSelector: {}

# A host with parentRefs is a route of those Gateways, and any other an Ingress. The pods speak TLS
# only. A Gateway is told so; tell an Ingress controller in these annotations, or in serviceAnnotations.
ingress:
  console:
    host: ''
    parentRefs: []
    className: ''
    tlsSecret: ''
    annotations: {}
  # For A2A and MCP callers outside the cluster.
  door:
    host: ''
    parentRefs: []
    className: ''
    pathType: Prefix
    tlsSecret: ''
    annotations: {}
  # One host for all gRPC services, for agents outside the cluster.
  grpc:
    host: ''
    parentRefs: []
    className: ''
    # ImplementationSpecific for a controller that refuses a dot in a prefix, as ingress-nginx may.
    pathType: Prefix
    tlsSecret: ''
    annotations: {}

monitoring:
  # A Secret with random text under `token`. A scraper shows it to get the metrics of every space.
  # With serviceMonitor, the chart's job makes one by default.
  tokenSecret: ''
  # These two need the Prometheus Operator.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
    backlogAgeSeconds: 900
    commitSeconds: 0.25
  # A ConfigMap for Grafana's sidecar to find.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: '1'
