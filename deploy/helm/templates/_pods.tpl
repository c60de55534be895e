{{/* One service's values, over the defaults. */}}
{{- define "entente.service" -}}
{{- $ := first . -}}
{{ mergeOverwrite (deepCopy $.Values.defaults) (get $.Values.services (last .) | deepCopy) | toYaml }}
{{- end -}}

{{- define "entente.image" -}}
{{- $repository := required "give image.repository: the image that you built from deploy/Dockerfile" .Values.image.repository -}}
{{- /* By way of JSON, or a tag of digits such as 20270101 would be written 2.0270101e+07. */ -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion | toJson | trimAll "\"" -}}
{{- $isWhole := regexMatch ":[^/]+$" $repository -}}
{{- if and $isWhole .Values.image.tag }}{{ fail "image.repository has a tag already, so leave image.tag out" }}{{ end -}}
image: {{ $isWhole | ternary $repository (printf "%s:%s" $repository $tag) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end -}}

{{- define "entente.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end -}}

{{- define "entente.podBasics" -}}
serviceAccountName: {{ include "entente.name" . }}
automountServiceAccountToken: false
{{- /* They would be variables such as ENTENTE_GATEWAY_PORT, which pass for settings. */}}
enableServiceLinks: false
{{- with (first .).Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- end -}}

{{/* Takes a service's values. */}}
{{- define "entente.placement" -}}
{{- range $key, $value := pick . "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end -}}

{{/* None has a role. Naming reads the cluster's public keys, as every service account may. */}}
{{- define "entente.serviceAccount" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "entente.metadata" . | nindent 2 }}
automountServiceAccountToken: false
{{- end -}}

{{/* A volume with what it takes to call the API server. */}}
{{- define "entente.apiAccess" -}}
projected:
  sources:
    - serviceAccountToken: { path: token, expirationSeconds: 3600 }
    - configMap: { name: kube-root-ca.crt, items: [{ key: ca.crt, path: ca.crt }] }
{{- end -}}
