{{- range $name, $_ := .Values.services }}
{{- $part := list $ $name }}
{{- $isCallable := hasKey ($.Files.Get "files/services.json" | fromJson) $name }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "entente.metadata" $part | nindent 2 }}
  {{- with (include "entente.service" $part | fromYaml).serviceAnnotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  {{- /* Headless, so that gRPC clients see every replica and spread their calls. */}}
  {{- if $isCallable }}
  clusterIP: None
  {{- end }}
  selector:
    {{- include "entente.selector" $part | nindent 4 }}
  ports:
    {{- if $isCallable }}
    - { name: grpc, port: 50051, targetPort: grpc, appProtocol: https }
    {{- end }}
    - { name: https, port: 8080, targetPort: https, appProtocol: https }
{{- end }}
{{- $networks := include "entente.legacyNetworks" . | fromJsonArray }}
{{- with .Values.legacy }}
{{- if $networks }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "entente.metadata" (list $ "legacy") | nindent 2 }}
  annotations: {{ toJson .service.annotations }}
spec:
  type: {{ .service.type }}
  {{- /* The gateway admits a peer, and dials it back, by its own address. */}}
  {{- if ne .service.type "ClusterIP" }}
  externalTrafficPolicy: Local
  {{- end }}
  {{- if eq .service.type "LoadBalancer" }}
  loadBalancerSourceRanges: {{ toJson $networks }}
  {{- end }}
  selector:
    {{- include "entente.selector" (list $ "gateway") | nindent 4 }}
  ports:
    {{- range $space, $open := include "entente.legacySpaces" $ | fromJson }}
    {{- range $dialect, $port := $open.ports }}
    - { name: {{ $dialect }}{{ if ne $space "default" }}-{{ $port }}{{ end }}, port: {{ $port }} }
    {{- end }}
    {{- end }}
{{- end }}
{{- end }}
