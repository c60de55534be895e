{{- range $name, $_ := .Values.services }}
{{- $part := list $ $name }}
{{- $service := include "entente.service" $part | fromYaml }}
{{- $volumes := include "entente.volumes" $part | fromYaml }}
{{- /* Kerberos accepts no ticket unless it can write its replay cache. */}}
{{- $keepsReplays := eq $name "naming" }}
---
{{ include "entente.serviceAccount" $part }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "entente.metadata" $part | nindent 2 }}
spec:
  {{- if not $service.autoscaling.enabled }}
  replicas: {{ $service.replicas }}
  {{- end }}
  {{- /* A new replica must be in DNS before an old one goes, and CoreDNS may cache for 30 s. */}}
  minReadySeconds: 30
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels:
      {{- include "entente.selector" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "entente.labels" $part | fromYaml) $service.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- /* These are read only at the start. */}}
        checksum/config: {{ list $.Values.files $.Values.database.url | toJson | sha256sum | quote }}
        {{- if and (eq $name "gateway") $.Values.legacy.skills }}
        checksum/legacy-skills: {{ toJson $.Values.legacy.skills | sha256sum | quote }}
        {{- end }}
        {{- with $service.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "entente.podBasics" $part | nindent 6 }}
      {{- with include "entente.placement" $service | trim }}{{ nindent 6 . }}{{ end }}
      terminationGracePeriodSeconds: {{ $service.terminationGracePeriodSeconds }}
      securityContext:
        {{- toYaml $service.podSecurityContext | nindent 8 }}
      topologySpreadConstraints:
        {{- range $service.spreadOver }}
        - topologyKey: {{ quote . }}
          maxSkew: 1
          whenUnsatisfiable: {{ $service.whenUnsatisfiable }}
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "entente.selector" $part | nindent 14 }}
        {{- end }}
      containers:
        - name: {{ $name }}
          {{- include "entente.image" $ | nindent 10 }}
          command: [entente, serve, {{ $name }}]
          env:
            {{- include "entente.env" $part | trim | nindent 12 }}
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: https, containerPort: 8080 }
          {{- /* Patient, since on a busy node a restart only makes every start slower. */}}
          startupProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 10
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /readyz, port: https, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 3
          {{- /* Not /readyz: a restart is no cure for a database that is away. */}}
          livenessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- toYaml $service.resources | nindent 12 }}
          {{- include "entente.containerSecurity" $ | nindent 10 }}
          volumeMounts:
            {{- range $folder, $_ := $volumes }}
            - { name: {{ $folder }}, mountPath: /etc/entente/{{ $folder }}, readOnly: true }
            {{- end }}
            {{- if $keepsReplays }}
            - { name: replays, mountPath: /var/tmp }
            {{- end }}
            {{- range $service.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- range $folder, $source := $volumes }}
        - name: {{ $folder }}
          {{- toYaml $source | nindent 10 }}
        {{- end }}
        {{- if $keepsReplays }}
        - name: replays
          emptyDir: { sizeLimit: 64Mi }
        {{- end }}
        {{- range $service.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
