{{- $cluster := dict
  "name" "k8s"
  "audience" .Values.logins.kubernetes.audience
  "jwks" "https://kubernetes.default.svc/openid/v1/jwks"
  "caFile" "/etc/entente/kubernetes/ca.crt"
  "tokenFile" "/etc/entente/kubernetes/token" }}
{{- /* It may log in, and take no name. */}}
{{- $test := dict "match" (printf "k8s:system:serviceaccount:%s:%s" .Release.Namespace (include "entente.name" (list . "test"))) }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "entente.metadata" (list . "logins") | nindent 2 }}
data:
  principals.yaml: |
    {{- dict "issuers" (prepend .Values.logins.issuers $cluster) "principals" (append .Values.logins.principals $test) | toYaml | nindent 4 }}
{{- with .Values.files }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "entente.metadata" (list $ "files") | nindent 2 }}
data:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with .Values.legacy.skills }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "entente.metadata" (list $ "legacy-skills") | nindent 2 }}
data:
  skills.json: {{ dict "skills" . | toPrettyJson | quote }}
{{- end }}
