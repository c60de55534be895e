{{/* The networks and ports of each space that is open to legacy agents, by its name. */}}
{{- define "entente.legacySpaces" -}}
{{- $spaces := deepCopy .Values.legacy.spaces -}}
{{- $ports := values .Values.legacy.ports -}}
{{- range $spaces }}{{ $ports = concat $ports (values .ports) }}{{ end -}}
{{- if and $spaces (ne (len $ports) (len (uniq (toStrings $ports)))) -}}
{{- fail "a port is given twice in legacy.ports and legacy.spaces" -}}
{{- end -}}
{{- if .Values.legacy.networks }}{{ $_ := set $spaces "default" (pick .Values.legacy "networks" "ports") }}{{ end -}}
{{ toJson $spaces }}
{{- end -}}

{{/* The networks of all of them. */}}
{{- define "entente.legacyNetworks" -}}
{{- $networks := list -}}
{{- range include "entente.legacySpaces" . | fromJson }}{{ $networks = concat $networks .networks }}{{ end -}}
{{ uniq $networks | toJson }}
{{- end -}}
