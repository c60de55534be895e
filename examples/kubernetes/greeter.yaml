# An agent in a pod, which logs in with its service account's token. docs/reference/deploying.md has the steps.
# It expects a release named entente in the namespace entente, whose values let it take its name:
#
#   logins:
#     principals:
#       - match: k8s:system:serviceaccount:shop:greeter
#         names: [greeter]
apiVersion: v1
kind: ServiceAccount
metadata:
  name: greeter
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: greeter
spec:
  # A name has one reader. For more replicas, connect with `shared: true`.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: greeter }
  template:
    metadata:
      labels: { app: greeter }
    spec:
      serviceAccountName: greeter
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: greeter
          # The platform's image has the SDK and the examples. Put its name here, or your own image's.
          image: entente:0.1.0
          command: [node, examples/greeter.mjs]
          env:
            - { name: ENTENTE_SERVER, value: 'entente-transport.entente.svc.cluster.local:50051' }
            - { name: ENTENTE_CA_FILE, value: /var/run/entente/ca.pem }
            - { name: ENTENTE_TOKEN_FILE, value: /var/run/entente/token }
          resources:
            requests: { cpu: 50m, memory: 96Mi }
            limits: { memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: entente, mountPath: /var/run/entente, readOnly: true }
      volumes:
        - name: entente
          projected:
            sources:
              - serviceAccountToken: { path: token, audience: entente }
              - configMap: { name: entente-ca }
