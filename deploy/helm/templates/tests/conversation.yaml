{{- $part := list . "test" }}
{{ include "entente.serviceAccount" $part }}
---
apiVersion: v1
kind: Pod
metadata:
  {{- include "entente.metadata" $part | nindent 2 }}
  annotations:
    helm.sh/hook: test
    {{- /* An uninstall would leave it. One that failed stays, for its log. */}}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  restartPolicy: Never
  activeDeadlineSeconds: 240
  {{- include "entente.podBasics" $part | nindent 2 }}
  {{- with include "entente.placement" .Values.defaults | trim }}{{ nindent 2 . }}{{ end }}
  securityContext:
    {{- toYaml .Values.defaults.podSecurityContext | nindent 4 }}
  containers:
    - name: test
      {{- include "entente.image" . | nindent 6 }}
      command:
        - node
        - --input-type=module
        - --eval
        - |
          {{- .Files.Get "files/conversation.mjs" | trim | nindent 10 }}
      env:
        - { name: ENTENTE_SERVER, value: {{ include "entente.address" (list . "transport") | quote }} }
        - { name: ENTENTE_CA_FILE, value: /etc/entente/access/ca.crt }
        - { name: ENTENTE_TOKEN_FILE, value: /etc/entente/access/token }
      resources:
        requests: { cpu: 50m, memory: 128Mi }
        limits: { memory: 256Mi }
      {{- include "entente.containerSecurity" . | nindent 6 }}
      volumeMounts:
        - { name: access, mountPath: /etc/entente/access, readOnly: true }
  volumes:
    - name: access
      projected:
        sources:
          - serviceAccountToken:
              path: token
              audience: {{ .Values.logins.kubernetes.audience | quote }}
              expirationSeconds: 600
          - secret:
              name: {{ include "entente.name" (list . "transport") }}-tls
              items: [{ key: ca.crt, path: ca.crt }]
