{{- $current := include "hawkeswatch.configMap" . }}
{{- if not .Values.existingConfigMap }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $current }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "hawkeswatch.labels" . | nindent 4 }}
data:
  {{- include "hawkeswatch.files" . | nindent 2 }}
immutable: true
{{- end }}

{{- /* Helm deletes what a release no longer holds, so an earlier ConfigMap stays in it while a pod may need it. */}}
{{- $name := include "hawkeswatch.fullname" . }}
{{- $pods := lookup "v1" "Pod" .Release.Namespace "" | dig "items" list }}
{{- $template := lookup "apps/v1" "StatefulSet" .Release.Namespace $name | dig "spec" "template" dict }}
{{- $mounted := list }}
{{- range append $pods $template }}
  {{- range dig "spec" "volumes" list . }}
    {{- $mounted = append $mounted (dig "configMap" "name" "" .) }}
  {{- end }}
{{- end }}
{{- range $mounted | uniq | sortAlpha }}
{{- /* Version 0.1.0 of the chart gave its ConfigMap no suffix. */}}
{{- if and (regexMatch (printf "^%s(-[0-9a-f]{10})?$" $name) .) (or $.Values.existingConfigMap (ne . $current)) }}
{{- $live := lookup "v1" "ConfigMap" $.Release.Namespace . }}
{{- if dig "metadata" "labels" "helm.sh/chart" "" $live | hasPrefix $.Chart.Name }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{ pick $live.metadata "name" "namespace" "labels" | toJson }}
immutable: {{ $live.immutable | default false }}
data: {{ toJson $live.data }}
{{- end }}
{{- end }}
{{- end }}
