{{- define "entente.monitoringMetadata" -}}
{{- $metadata := include "entente.metadata" (initial .) | fromYaml -}}
{{ merge $metadata (dict "labels" (last .).labels) | toYaml }}
{{- end -}}

{{- with .Values.monitoring }}
{{- if .serviceMonitor.enabled }}
{{- range $name, $_ := $.Values.services }}
{{- $part := list $ $name }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "entente.monitoringMetadata" (list $ $name $.Values.monitoring.serviceMonitor) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "entente.selector" $part | nindent 6 }}
  endpoints:
    - port: https
      scheme: https
      interval: {{ $.Values.monitoring.serviceMonitor.interval }}
      authorization:
        credentials: { name: {{ include "entente.metricsSecretName" $ | quote }}, key: token }
      tlsConfig:
        serverName: {{ include "entente.host" $part }}
        ca:
          secret: { name: {{ include "entente.name" $part }}-tls, key: ca.crt }
{{- end }}
{{- end }}
{{- if .alerts.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "entente.monitoringMetadata" (list $ "alerts" .alerts) | nindent 2 }}
spec:
  {{- include "entente.alerts" $ | nindent 2 }}
{{- end }}
{{- if .dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "entente.monitoringMetadata" (list $ "dashboard" .dashboard) | nindent 2 }}
data:
  entente.json: |
    {{- $.Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}
{{- end }}
