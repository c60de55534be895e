{{- /*
Nothing random is rendered, since `helm template` could not know what the cluster holds already. This
job makes what is missing. Its role is there only while it runs.
*/}}
{{- define "entente.hookMetadata" -}}
{{ include "entente.metadata" (initial .) }}
annotations:
  helm.sh/hook: pre-install,pre-upgrade
  helm.sh/hook-weight: {{ last . | quote }}
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end -}}

{{- $random := dict }}
{{- if not .Values.secrets.existingSecret }}
{{- $_ := set $random (include "entente.secretsName" .) (append (without (keys .Values.services) "naming") "admin" | sortAlpha) }}
{{- end }}
{{- if and .Values.monitoring.serviceMonitor.enabled (not .Values.monitoring.tokenSecret) }}
{{- $_ := set $random (include "entente.metricsSecretName" .) (list "token") }}
{{- end }}
{{- $plan := dict "random" $random }}
{{- $secrets := keys $random | sortAlpha }}
{{- if include "entente.hasTrialDatabase" . }}
{{- $_ := set $plan "database" (dict "secret" (include "entente.name" (list . "database")) "host" (include "entente.host" (list . "postgres"))) }}
{{- $secrets = append $secrets $plan.database.secret }}
{{- end }}
{{- if eq .Values.tls.source "generated" }}
{{- $certificates := dict }}
{{- range $server, $names := include "entente.certificateNames" . | fromYaml }}
{{- $_ := set $certificates (printf "%s-tls" (include "entente.name" (list $ $server))) $names }}
{{- end }}
{{- $_ := set $plan "tls" (dict "authority" (include "entente.name" (list . "authority")) "configMap" (include "entente.name" (list . "ca")) "days" .Values.tls.days "certificates" $certificates) }}
{{- $secrets = concat $secrets (list $plan.tls.authority) (keys $certificates | sortAlpha) }}
{{- end }}

{{- if $secrets }}
{{- $part := list . "setup" }}
{{- $name := include "entente.name" $part }}
{{- $_ := set $plan "api" (dict "url" (printf "https://kubernetes.default.svc/api/v1/namespaces/%s" .Release.Namespace) "folder" "/etc/entente/kubernetes") }}
{{- $_ := set $plan "labels" (include "entente.releaseSelector" . | fromYaml) }}
{{- /* They are in no manifest, so each of these tools would delete one that an earlier manifest had. */}}
{{- $_ := set $plan "annotations" (dict
  "helm.sh/resource-policy" "keep"
  "argocd.argoproj.io/sync-options" "Prune=false,Delete=false"
  "argocd.argoproj.io/compare-options" "IgnoreExtraneous"
  "kustomize.toolkit.fluxcd.io/prune" "disabled") }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "entente.hookMetadata" (append $part 0) | nindent 2 }}
automountServiceAccountToken: false
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "entente.hookMetadata" (append $part 0) | nindent 2 }}
rules:
  {{- /* Kubernetes cannot limit this verb by name. */}}
  - { apiGroups: [''], resources: [secrets, configmaps], verbs: [create] }
  - { apiGroups: [''], resources: [secrets], verbs: [get, update], resourceNames: {{ toJson $secrets }} }
  {{- with $plan.tls }}
  - { apiGroups: [''], resources: [configmaps], verbs: [get, update], resourceNames: [{{ quote .configMap }}] }
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "entente.hookMetadata" (append $part 1) | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ quote $name }}, namespace: {{ quote .Release.Namespace }} }
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "entente.hookMetadata" (append $part 0) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "entente.selector" $part | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress: []
  egress:
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
    {{- range .Values.logins.egress }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- /* A job cannot be changed, so for `kubectl apply` one that differs needs another name. */}}
  {{- $version := list $plan .Values.image .Values.defaults .Chart.Version .Chart.AppVersion | toJson | sha256sum | trunc 8 }}
  {{- include "entente.hookMetadata" (list . "setup" (print "-" $version) 2) | nindent 2 }}
spec:
  ttlSecondsAfterFinished: 3600
  template:
    metadata:
      labels:
        {{- merge (include "entente.selector" $part | fromYaml) .Values.defaults.podLabels | toYaml | nindent 8 }}
      annotations: {{ toJson .Values.defaults.podAnnotations }}
    spec:
      restartPolicy: Never
      {{- include "entente.podBasics" $part | nindent 6 }}
      {{- with include "entente.placement" .Values.defaults | trim }}{{ nindent 6 . }}{{ end }}
      securityContext:
        {{- toYaml .Values.defaults.podSecurityContext | nindent 8 }}
      containers:
        - name: setup
          {{- include "entente.image" . | nindent 10 }}
          command: [entente, chart-secrets]
          env:
            - { name: CHART_SECRETS, value: {{ toJson $plan | quote }} }
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 256Mi }
          {{- include "entente.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - { name: kubernetes, mountPath: /etc/entente/kubernetes, readOnly: true }
      volumes:
        - name: kubernetes
          {{- include "entente.apiAccess" . | nindent 10 }}
{{- end }}
