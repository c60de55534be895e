{{/* What each host of `ingress` serves. No path leads to /metrics, which needs no login. */}}
{{- define "entente.routes" -}}
{{- /*
PlatformService is left out. It would send clients to addresses inside the cluster; without it they
take everything to be at this host.
*/ -}}
grpc:
  {{- range $name, $definition := .Files.Get "files/services.json" | fromJson }}
  {{- range $definition.contracts }}
  - { service: {{ $name }}, path: /{{ . }} }
  {{- end }}
  {{- end }}
door:
  - { service: door, path: /a2a }
  - { service: door, path: /mcp }
  - { service: door, path: /.well-known/oauth-protected-resource }
console:
  - { service: console, path: /, isExact: true }
  - { service: console, path: /api }
  {{- range list "console.js" "console.css" "icon.svg" }}
  - { service: console, path: /{{ . }}, isExact: true }
  {{- end }}
{{- end -}}
