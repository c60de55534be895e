{{- define "entente.blocks" -}}
[{{ range . }}{ ipBlock: { cidr: {{ quote . }} } },{{ end }}]
{{- end -}}

{{- if .Values.networkPolicy.enabled }}
{{- $release := include "entente.releaseSelector" . | fromYaml }}
{{- $isService := dict "key" "app.kubernetes.io/component" "operator" "In" "values" (keys .Values.services | sortAlpha) }}
{{- $services := dict "podSelector" (dict "matchLabels" $release "matchExpressions" (list $isService)) }}
{{- $test := dict "podSelector" (dict "matchLabels" (include "entente.selector" (list . "test") | fromYaml)) }}
{{- $postgres := dict "matchLabels" (include "entente.selector" (list . "postgres") | fromYaml) }}
{{- range $name, $_ := .Values.services }}
{{- $part := list $ $name }}
{{- $service := include "entente.service" $part | fromYaml }}
{{- $legacy := $.Values.legacy }}
{{- $legacyNetworks := include "entente.legacyNetworks" $ | fromJsonArray }}
{{- $isOpenToLegacy := and (eq $name "gateway") $legacyNetworks }}
{{- $connectorAllow := eq $name "gateway" | ternary $.Values.connectorAllow list }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "entente.metadata" $part | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "entente.selector" $part | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- /* A rule with an empty `from` or `to` would allow everyone, so such rules are left out. */}}
  ingress:
    - from: {{ concat (list $services $test) $.Values.networkPolicy.clients | toJson }}
      ports:
        - port: 50051
        {{- if has $name (list "console" "door") }}
        - port: 8080
        {{- end }}
    {{- with $.Values.networkPolicy.monitoring }}
    - from: {{ toJson . }}
      ports: [{ port: 8080 }]
    {{- end }}
    {{- if $isOpenToLegacy }}
    {{- range include "entente.legacySpaces" $ | fromJson }}
    - from: {{ include "entente.blocks" .networks }}
      ports:
        {{- range .ports }}
        - port: {{ . }}
        {{- end }}
    {{- end }}
    {{- end }}
    {{- if $connectorAllow }}
    {{- with concat $.Values.networkPolicy.clients (include "entente.blocks" $legacyNetworks | fromYamlArray) }}
    - from: {{ toJson . }}
      ports: [{ port: 61000, endPort: 61099 }]
    {{- end }}
    {{- end }}
  egress:
    {{- /* To anywhere, since a cluster may keep its DNS on the node. */}}
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
    - to: [{{ toJson $services }}]
      ports: [{ port: 50051 }]
    {{- if include "entente.hasTrialDatabase" $ }}
    - to: [{ podSelector: {{ toJson $postgres }} }]
      ports: [{ port: 5432 }]
    {{- end }}
    {{- if or $.Values.database.spacesSecret (not (include "entente.hasTrialDatabase" $)) }}
    {{- range $.Values.database.egress }}
    - {{ toJson . }}
    {{- else }}
    {{- $port := regexReplaceAll "^[^?]*@|^[^/]*//" $.Values.database.url "" | regexFind "^[^/?]*" | regexFind ":[0-9]+$" | trimPrefix ":" }}
    - ports: [{{ range list "5432" $port | compact | uniq }}{ port: {{ . }} },{{ end }}]
    {{- end }}
    {{- end }}
    {{- if eq $name "naming" }}
    {{- range $.Values.logins.egress }}
    - {{ toJson . }}
    {{- end }}
    {{- end }}
    {{- if and (eq $name "secure-proxy") $.Values.authoriserNetworks }}
    - to: {{ include "entente.blocks" $.Values.authoriserNetworks }}
    {{- end }}
    {{- if $isOpenToLegacy }}
    {{- /* An agent is dialled back at whatever port it listens on. */}}
    - to: {{ include "entente.blocks" (concat $legacyNetworks $legacy.dialAllow $legacy.forwardAllow) }}
      ports: [{ protocol: TCP }]
    {{- end }}
    {{- $doorAllow := eq $name "door" | ternary $.Values.door.allow list }}
    {{- if has "public" $doorAllow }}
    - to:
        - ipBlock: { cidr: 0.0.0.0/0, except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16] }
        - ipBlock: { cidr: '2000::/3' }
      ports: [{ protocol: TCP }]
    {{- end }}
    {{- range concat $connectorAllow (without $doorAllow "public") }}
    {{- $port := regexFind ":[0-9]+$" . }}
    - to: {{ trimSuffix $port . | replace "[" "" | replace "]" "" | list | include "entente.blocks" }}
      ports: [{ protocol: TCP{{ with $port }}, port: {{ trimPrefix ":" . }}{{ end }} }]
    {{- end }}
    {{- with get $service.settings "otlp-endpoint" }}
    {{- $url := urlParse . }}
    - ports: [{ port: {{ regexFind ":[0-9]+$" $url.host | trimPrefix ":" | default (eq $url.scheme "https" | ternary 443 80) }} }]
    {{- end }}
    {{- range $service.extraEgress }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
{{- if include "entente.hasTrialDatabase" . }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "entente.metadata" (list . "postgres") | nindent 2 }}
spec:
  podSelector: {{ toJson $postgres }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{{ toJson $services }}]
      ports: [{ port: 5432 }]
{{- end }}
{{- end }}
