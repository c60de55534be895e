{{/* A template that is about one part takes a list: the root, and the part's name. */}}

{{/* Short enough for the longest suffix to fit in a DNS label. */}}
{{- define "entente.fullname" -}}
{{- $name := contains .Chart.Name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) -}}
{{- .Values.fullnameOverride | default $name | replace "." "-" | trunc 40 | trimSuffix "-" -}}
{{- end -}}

{{- define "entente.name" -}}
{{ include "entente.fullname" (first .) }}-{{ last . }}
{{- end -}}

{{- define "entente.host" -}}
{{- $ := first . -}}
{{ include "entente.name" . }}.{{ $.Release.Namespace }}.svc.{{ $.Values.clusterDomain }}
{{- end -}}

{{- define "entente.address" -}}
{{ include "entente.host" . }}:50051
{{- end -}}

{{- define "entente.releaseSelector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "entente.selector" -}}
{{ include "entente.releaseSelector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "entente.labels" -}}
{{- $ := first . -}}
{{ include "entente.selector" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* A third item in the list is put after the name. */}}
{{- define "entente.metadata" -}}
{{- $part := slice . 0 2 -}}
name: {{ include "entente.name" $part }}{{ slice . 2 | join "" }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "entente.labels" $part | nindent 2 }}
{{- end -}}

{{- define "entente.secretsName" -}}
{{ .Values.secrets.existingSecret | default (include "entente.name" (list . "secrets")) }}
{{- end -}}

{{/* Empty if there is none. It is apart from the others, since each of those is good for a login. */}}
{{- define "entente.metricsSecretName" -}}
{{- with .Values.monitoring -}}
{{ .tokenSecret | default (.serviceMonitor.enabled | ternary (include "entente.name" (list $ "metrics")) "") }}
{{- end -}}
{{- end -}}

{{- define "entente.hasTrialDatabase" -}}
{{ if not (or .Values.database.existingSecret .Values.database.url) }}true{{ end }}
{{- end -}}

{{/* Prometheus's labels for this release's services. */}}
{{- define "entente.jobs" -}}
namespace="{{ .Release.Namespace }}", job=~"{{ include "entente.fullname" . }}-({{ keys .Values.services | sortAlpha | join "|" }})"
{{- end -}}
