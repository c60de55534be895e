{{- $backends := dict }}
{{- range $kind, $ingress := .Values.ingress }}
{{- if and $ingress.host $ingress.parentRefs }}
{{- $isGrpc := eq $kind "grpc" }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: {{ $isGrpc | ternary "GRPCRoute" "HTTPRoute" }}
metadata:
  {{- include "entente.metadata" (list $ $kind) | nindent 2 }}
  annotations: {{ toJson $ingress.annotations }}
spec:
  parentRefs: {{ toJson $ingress.parentRefs }}
  hostnames: [{{ quote $ingress.host }}]
  rules:
    {{- range get (include "entente.routes" $ | fromYaml) $kind }}
    {{- $_ := set $backends .service true }}
    - backendRefs:
        - { name: {{ include "entente.name" (list $ .service) }}, port: {{ $isGrpc | ternary 50051 8080 }} }
      {{- if $isGrpc }}
      matches: [{ method: { service: {{ trimPrefix "/" .path }} } }]
      {{- else }}
      matches: [{ path: { type: {{ .isExact | default false | ternary "Exact" "PathPrefix" }}, value: {{ quote .path }} } }]
      {{- /* None, since an answer may be a stream. */}}
      timeouts: { request: 0s }
      {{- end }}
    {{- end }}
{{- end }}
{{- end }}
{{- $configMap := .Values.tls.caConfigMap | default (eq .Values.tls.source "generated" | ternary (include "entente.name" (list . "ca")) "") }}
{{- range $service, $_ := $backends }}
{{- $part := list $ $service }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata:
  {{- include "entente.metadata" $part | nindent 2 }}
spec:
  targetRefs: [{ group: '', kind: Service, name: {{ include "entente.name" $part }} }]
  validation:
    hostname: {{ include "entente.host" $part }}
    caCertificateRefs:
      {{- if $configMap }}
      - { group: '', kind: ConfigMap, name: {{ quote $configMap }} }
      {{- else }}
      - { group: '', kind: Secret, name: {{ include "entente.name" $part }}-tls }
      {{- end }}
{{- end }}
