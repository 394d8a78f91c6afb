{{- if .Values.prometheusRule.enabled }}
{{- $job := printf "job=%q" (include "hawkeswatch.prometheusJob" .) }}
{{- $runbook := dig "paging" "runbook_url" "docs/runbook.md" (.Values.settings | default dict) }}
{{- $group := .Files.Get "rules/alerts.yaml" | replace `job=~".*hawkeswatch.*"` $job | fromYaml | dig "groups" list | first }}
{{- $rules := list }}
{{- $names := list }}
{{- range $group.rules }}
{{- $names = append $names .alert }}
{{- /* An AlertmanagerConfig receives only the alerts that carry its namespace. */}}
{{- $_ := set .labels "namespace" $.Release.Namespace }}
{{- $_ := replace "docs/runbook.md" $runbook .annotations.runbook_url | set .annotations "runbook_url" }}
{{- if not (has .alert $.Values.prometheusRule.disabled) }}
{{- $rules = append $rules . }}
{{- end }}
{{- end }}
{{- range .Values.prometheusRule.disabled }}
{{- if not (has . $names) }}
{{- fail (printf "prometheusRule.disabled: there is no alert %s, only %s" . (join ", " $names)) }}
{{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "hawkeswatch.metadata" . | nindent 2 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  groups:
    {{- set $group "rules" $rules | list | toYaml | nindent 4 }}
{{- end }}
