{{- $cluster := merge (dict "name" "k8s") (pick .Values.logins.kubernetes "audience" "jwks") }}
{{- /* The account's token goes to the API server alone, and any other host has a public certificate. */}}
{{- if regexMatch "^https://kubernetes\\.default(\\.svc)?(:[0-9]+)?/" $cluster.jwks }}
{{- $_ := set $cluster "caFile" "/etc/entente/kubernetes/ca.crt" }}
{{- $_ := set $cluster "tokenFile" "/etc/entente/kubernetes/token" }}
{{- else if not .Values.logins.kubernetes.issuer }}
{{- fail "give logins.kubernetes.issuer too, since logins.kubernetes.jwks is not at the API server" }}
{{- end }}
{{- with .Values.logins.kubernetes.issuer }}{{ $_ := set $cluster "issuer" . }}{{ end }}
{{- /* It may log in, and take no name. */}}
{{- $test := dict "match" (printf "k8s:system:serviceaccount:%s:%s" .Release.Namespace (include "entente.name" (list . "test"))) }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "entente.metadata" (list . "logins") | nindent 2 }}
data:
  principals.yaml: |
    {{- dict "issuers" (append .Values.logins.issuers $cluster) "principals" (append .Values.logins.principals $test) | toYaml | nindent 4 }}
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
