{{- if .Values.dashboards.enabled }}
{{- $page := dig "ui" "url" "" (.Values.settings | default dict) | default "http://localhost:8067" | trimSuffix "/" }}
{{- range $path, $_ := .Files.Glob "dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "hawkeswatch.fullname" $ }}-{{ base $path | trimSuffix ".json" }}
  namespace: {{ default $.Release.Namespace $.Values.dashboards.namespace | quote }}
  labels:
    {{- merge (include "hawkeswatch.labels" $ | fromYaml) $.Values.dashboards.labels | toYaml | nindent 4 }}
  {{- with $.Values.dashboards.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  hawkeswatch-{{ base $path }}: |
    {{- $.Files.Get $path | replace `"http://localhost:8067"` (toJson $page) | trim | nindent 4 }}
{{- end }}
{{- end }}
