{{/* The settings that follow from the chart's other values, for one service. */}}
{{- define "entente.ownSettings" -}}
{{- $ := first . -}}
{{- $name := last . -}}
secure: true
host: {{ $.Values.listenAddress | quote }}
grpc-port: 50051
http-port: 8080
tls-cert: /etc/entente/tls/tls.crt
tls-key: /etc/entente/tls/tls.key
tls-ca: /etc/entente/tls/ca.crt
{{- if include "entente.metricsSecretName" $ }}
metrics-token-file: /etc/entente/metrics/token
{{- end }}
{{- range $callable, $definition := $.Files.Get "files/services.json" | fromJson }}
{{ $definition.addressKey }}: {{ include "entente.address" (list $ $callable) }}
{{- end }}
{{- if eq $name "naming" }}
secrets: /etc/entente/secrets
principals: /etc/entente/logins/principals.yaml
{{- else }}
secret-file: /etc/entente/secrets/{{ $name }}
{{- end }}
{{- if eq $name "secure-proxy" }}
authoriser-networks: {{ toJson $.Values.authoriserNetworks }}
{{- end }}
{{- if and (eq $name "console") $.Values.ingress.console.host }}
console-origins: https://{{ $.Values.ingress.console.host }}
{{- end }}
{{- if eq $name "door" }}
{{- $public := empty $.Values.ingress.door.host | ternary (printf "%s:8080" (include "entente.host" .)) $.Values.ingress.door.host }}
door-url: {{ $.Values.door.url | default (printf "https://%s" $public) | quote }}
door-allow: {{ toJson $.Values.door.allow }}
{{- end }}
{{- if eq $name "gateway" }}
connector-allow: {{ toJson $.Values.connectorAllow }}
connector-ports: 61000-61099
{{- with $.Values.legacy }}
legacy-networks: {{ include "entente.legacyNetworks" $ }}
casa-dial-allow: {{ toJson .dialAllow }}
casa-forward-allow: {{ toJson .forwardAllow }}
casa-advertise: {{ .advertise | quote }}
{{- range $dialect, $port := .ports }}
{{ $dialect }}-port: {{ $port }}
{{- end }}
{{- if .skills }}
legacy-skills: /etc/entente/legacy-skills/skills.json
{{- end }}
{{- with .spaces }}
space-ports:
{{- range $space, $open := . }}
{{- range $dialect, $port := $open.ports }}
  - {{ printf "%s:%s=%d" $space $dialect (int $port) | quote }}
{{- end }}
{{- end }}
{{- end }}
{{- if .tlsSecret }}
legacy-tls-cert: /etc/entente/legacy-tls/tls.crt
legacy-tls-key: /etc/entente/legacy-tls/tls.key
{{- end }}
{{- end }}
{{- end }}
{{- end -}}

{{/* An empty variable would count as unset, so an empty list is a lone comma. */}}
{{- define "entente.settingText" -}}
{{- if kindIs "slice" . }}{{ join "," . | default "," }}
{{- else if kindIs "string" . }}{{ replace "$" "$$" . }}
{{- else }}{{ toJson . }}
{{- end }}
{{- end -}}

{{- define "entente.env" -}}
{{- $ := first . -}}
{{- $service := include "entente.service" . | fromYaml -}}
{{- $own := include "entente.ownSettings" . | fromYaml -}}
{{- range $flag, $_ := $service.settings }}
{{- if or (hasKey $own $flag) (eq $flag "database-url") (and (eq $flag "space-databases") $.Values.database.spacesSecret) }}
{{- fail (printf "the chart sets %s from its other values, so it cannot be in settings" $flag) }}
{{- end }}
{{- end }}
{{- range $flag, $value := merge $own $service.settings }}
- name: ENTENTE_{{ $flag | upper | replace "-" "_" }}
  value: {{ include "entente.settingText" $value | quote }}
{{- end }}
{{- if and (eq (last .) "gateway") (not (hasKey $service.settings "connector-advertise")) }}
- name: ENTENTE_CONNECTOR_ADVERTISE
  valueFrom:
    fieldRef: { fieldPath: status.podIP }
{{- end }}
{{- if and (eq (last .) "transport") (not (hasKey $service.settings "advertise-replica")) }}
- name: ENTENTE_ADVERTISE_REPLICA
  valueFrom:
    fieldRef: { fieldPath: status.podIP }
{{- end }}
{{- $database := $.Values.database }}
- name: ENTENTE_DATABASE_URL
  valueFrom:
    secretKeyRef:
      name: {{ $database.existingSecret | default (include "entente.name" (list $ (empty $database.url | ternary "database" "database-url"))) | quote }}
      key: {{ empty $database.existingSecret | ternary "uri" $database.existingSecretKey | quote }}
{{- with $database.spacesSecret }}
- name: ENTENTE_SPACE_DATABASES
  valueFrom:
    secretKeyRef: { name: {{ quote . }}, key: {{ quote $database.spacesSecretKey }} }
{{- end }}
{{- if include "entente.hasTrialDatabase" $ }}
- { name: PGSSLROOTCERT, value: /etc/entente/tls/ca.crt }
{{- else if $database.caSecret }}
- { name: PGSSLROOTCERT, value: /etc/entente/database/ca.crt }
- { name: PGSSLMODE, value: verify-full }
{{- end }}
{{- range $service.extraEnv }}
- {{ toJson . }}
{{- end }}
{{- end -}}

{{/* One service's volumes, by the name of their folder in /etc/entente. */}}
{{- define "entente.volumes" -}}
{{- $ := first . -}}
{{- $name := last . -}}
tls:
  secret: { secretName: {{ include "entente.name" . }}-tls, defaultMode: 0440 }
secrets:
  secret:
    secretName: {{ include "entente.secretsName" $ | quote }}
    defaultMode: 0440
    {{- if ne $name "naming" }}
    items: [{ key: {{ $name }}, path: {{ $name }} }]
    {{- end }}
{{- with include "entente.metricsSecretName" $ }}
metrics:
  secret: { secretName: {{ quote . }}, defaultMode: 0440, items: [{ key: token, path: token }] }
{{- end }}
{{- if $.Values.files }}
files:
  configMap: { name: {{ include "entente.name" (list $ "files") }} }
{{- end }}
{{- with $.Values.database.caSecret }}
database:
  secret: { secretName: {{ quote . }}, items: [{ key: ca.crt, path: ca.crt }] }
{{- end }}
{{- if eq $name "naming" }}
logins:
  configMap: { name: {{ include "entente.name" (list $ "logins") }} }
kubernetes:
  {{- include "entente.apiAccess" $ | nindent 2 }}
{{- end }}
{{- if and (eq $name "gateway") $.Values.legacy.skills }}
legacy-skills:
  configMap: { name: {{ include "entente.name" (list $ "legacy-skills") }} }
{{- end }}
{{- if and (eq $name "gateway") $.Values.legacy.tlsSecret }}
legacy-tls:
  secret: { secretName: {{ $.Values.legacy.tlsSecret | quote }}, defaultMode: 0440 }
{{- end }}
{{- end -}}
