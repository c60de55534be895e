{{- with .Values.database }}
{{- if and .existingSecret .url }}
{{- fail "give database.existingSecret or database.url, not both" }}
{{- else if .url }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "entente.metadata" (list $ "database" "-url") | nindent 2 }}
data:
  uri: {{ b64enc .url }}
{{- end }}
{{- end }}
