# The kinds that cert-manager, the Prometheus Operator and the Gateway API add, without their validation.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: { name: issuers.cert-manager.io }
spec:
  group: cert-manager.io
  scope: Namespaced
  names: { kind: Issuer, plural: issuers }
  versions:
    [
      {
        name: v1,
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: object, x-kubernetes-preserve-unknown-fields: true } },
      },
    ]
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: { name: certificates.cert-manager.io }
spec:
  group: cert-manager.io
  scope: Namespaced
  names: { kind: Certificate, plural: certificates }
  versions:
    [
      {
        name: v1,
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: object, x-kubernetes-preserve-unknown-fields: true } },
      },
    ]
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: { name: servicemonitors.monitoring.coreos.com }
spec:
  group: monitoring.coreos.com
  scope: Namespaced
  names: { kind: ServiceMonitor, plural: servicemonitors }
  versions:
    [
      {
        name: v1,
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: object, x-kubernetes-preserve-unknown-fields: true } },
      },
    ]
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: { name: prometheusrules.monitoring.coreos.com }
spec:
  group: monitoring.coreos.com
  scope: Namespaced
  names: { kind: PrometheusRule, plural: prometheusrules }
  versions:
    [
      {
        name: v1,
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: object, x-kubernetes-preserve-unknown-fields: true } },
      },
    ]
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: httproutes.gateway.networking.k8s.io
  annotations: { api-approved.kubernetes.io: 'unapproved, a stand-in' }
spec:
  group: gateway.networking.k8s.io
  scope: Namespaced
  names: { kind: HTTPRoute, plural: httproutes }
  versions:
    [
      {
        name: v1,
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: object, x-kubernetes-preserve-unknown-fields: true } },
      },
    ]
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: grpcroutes.gateway.networking.k8s.io
  annotations: { api-approved.kubernetes.io: 'unapproved, a stand-in' }
spec:
  group: gateway.networking.k8s.io
  scope: Namespaced
  names: { kind: GRPCRoute, plural: grpcroutes }
  versions:
    [
      {
        name: v1,
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: object, x-kubernetes-preserve-unknown-fields: true } },
      },
    ]
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: backendtlspolicies.gateway.networking.k8s.io
  annotations: { api-approved.kubernetes.io: 'unapproved, a stand-in' }
spec:
  group: gateway.networking.k8s.io
  scope: Namespaced
  names: { kind: BackendTLSPolicy, plural: backendtlspolicies }
  versions:
    [
      {
        name: v1,
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: object, x-kubernetes-preserve-unknown-fields: true } },
      },
    ]
