{{/* docs/reference/metrics.md#alerts says what to do about each. */}}
{{- define "entente.alerts" -}}
{{- $jobs := include "entente.jobs" . -}}
{{- $limits := .Values.monitoring.alerts -}}
groups:
  - name: {{ include "entente.fullname" . }}
    rules:
      {{- range $name, $_ := .Values.services }}
      - alert: EntenteServiceDown
        expr: absent(entente_ready{namespace="{{ $.Release.Namespace }}", job="{{ include "entente.name" (list $ $name) }}"} == 1)
        for: 2m
        labels: { severity: critical, namespace: {{ quote $.Release.Namespace }}, service: {{ $name }} }
        annotations:
          summary: No replica of {{ $name }} is ready.
      {{- end }}
      - alert: EntenteCallsFailing
        expr: sum by (namespace, job) (rate(entente_grpc_calls_total{ {{- $jobs }}, code="INTERNAL"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Calls keep failing with INTERNAL. The log has the cause.
      - alert: EntenteWritesSlow
        expr: histogram_quantile(0.99, sum by (namespace, space, le) (rate(entente_commit_seconds_bucket{ {{- $jobs }}}[5m]))) > {{ $limits.commitSeconds }}
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One write in a hundred takes over {{ $limits.commitSeconds }} s.
      - alert: EntenteMailWaiting
        expr: max by (namespace, space) (entente_backlog_age_seconds{ {{- $jobs }}}) > {{ $limits.backlogAgeSeconds }}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Mail has waited for over {{ $limits.backlogAgeSeconds }} s.
      - alert: EntenteSendsRefused
        expr: sum by (namespace, space) (rate(entente_messages_refused_total{ {{- $jobs }}, code="RESOURCE_EXHAUSTED"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Sends keep being refused at a limit.
      - alert: EntenteMailDying
        expr: sum by (namespace, space, reason) (rate(entente_messages_dead_total{ {{- $jobs }}}[5m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Mail keeps becoming dead letters.
      - alert: EntenteDeadLettersDropped
        expr: sum by (namespace, space) (increase(entente_dead_letters_dropped_total{ {{- $jobs }}}[15m])) > 0
        labels: { severity: info }
        annotations:
          summary: Dead letters were dropped at their age or size limit.
      - alert: EntenteCommitmentsLagging
        expr: max by (namespace, space) (entente_commitment_backlog_messages{ {{- $jobs }}}) > 100000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The commitment service is far behind the traffic.
      - alert: EntenteLoginsLimited
        expr: sum by (namespace) (rate(entente_naming_decisions_total{ {{- $jobs }}, outcome="limited"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: An address keeps failing to log in.
      - alert: EntenteCertificateExpiring
        expr: min by (namespace, job) (entente_certificate_expiry_timestamp_seconds{ {{- $jobs }}}) - time() < 14 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: A certificate expires within two weeks.
{{- end -}}
