{{- /*
PlatformService is left out. It would send clients to addresses inside the cluster; without it they
take everything to be at this host.
*/}}
{{- $grpc := dict }}
{{- range $name, $definition := .Files.Get "files/services.json" | fromJson }}
{{- range $definition.contracts }}
{{- $_ := set $grpc (printf "/%s" .) $name }}
{{- end }}
{{- end }}
{{- $door := dict "/a2a" "door" "/mcp" "door" "/.well-known/oauth-protected-resource" "door" }}
{{- $routes := dict "grpc" $grpc "console" (dict "/" "console") "door" $door }}
{{- range $kind, $ingress := .Values.ingress }}
{{- if $ingress.host }}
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
          {{- range $path, $service := get $routes $kind }}
          - path: {{ $path }}
            pathType: {{ $ingress.pathType | default "Prefix" }}
            backend:
              service:
                name: {{ include "entente.name" (list $ $service) }}
                port: { name: {{ eq $kind "grpc" | ternary "grpc" "https" }} }
          {{- end }}
{{- end }}
{{- end }}
