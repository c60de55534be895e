{{- $routes := include "entente.routes" . | fromYaml }}
{{- range $kind, $ingress := .Values.ingress }}
{{- if and (not $ingress.host) $ingress.parentRefs }}
{{- fail (printf "give ingress.%s.host too" $kind) }}
{{- end }}
{{- if and $ingress.host (not $ingress.parentRefs) }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "entente.metadata" (list $ $kind) | nindent 2 }}
  annotations: {{ toJson $ingress.annotations }}
spec:
  {{- with $ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls:
    - hosts: [{{ quote $ingress.host }}]
      {{- with $ingress.tlsSecret }}
      secretName: {{ quote . }}
      {{- end }}
  rules:
    - host: {{ quote $ingress.host }}
      http:
        paths:
          {{- range get $routes $kind }}
          - path: {{ .path }}
            {{- if not .isExact }}
            pathType: {{ $ingress.pathType | default "Prefix" }}
            {{- else }}
            {{- /* Some controllers refuse a dot in a path of any other type. */}}
            pathType: {{ contains "." .path | ternary "ImplementationSpecific" "Exact" }}
            {{- end }}
            backend:
              service:
                name: {{ include "entente.name" (list $ .service) }}
                port: { name: {{ eq $kind "grpc" | ternary "grpc" "https" }} }
          {{- end }}
{{- end }}
{{- end }}
