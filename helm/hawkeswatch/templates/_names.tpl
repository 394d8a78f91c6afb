{{- define "hawkeswatch.name" -}}
{{- default .Chart.Name .Values.nameOverride | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* A Service's name must start with a letter. At most 52 characters: a StatefulSet adds 11 to make a label. */}}
{{- define "hawkeswatch.fullname" -}}
{{- $name := include "hawkeswatch.name" . -}}
{{- $joined := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{- $full := default $joined .Values.fullnameOverride | replace "." "-" -}}
{{- $full = regexReplaceAll "^[0-9]" $full "hw-${0}" | trunc 52 | trimAll "-" -}}
{{- if not (regexMatch "^[a-z][-a-z0-9]*$" $full) -}}
{{- fail (printf "%q cannot name a Service: use lower-case letters, digits and dashes in nameOverride and fullnameOverride" $full) -}}
{{- end -}}
{{- $full -}}
{{- end -}}

{{/* With no scrape under this label, HawkeswatchNoWorkers would fire for ever and the autoscaler would see no lag. */}}
{{- define "hawkeswatch.prometheusJob" -}}
{{- if not (or .Values.serviceMonitor.enabled .Values.prometheusJob) -}}
{{- fail "prometheusRule and autoscaling need the workers scraped: enable serviceMonitor, or set prometheusJob to the job label of your own scrape" -}}
{{- end -}}
{{- default (printf "%s/%s" .Release.Namespace (include "hawkeswatch.fullname" .)) .Values.prometheusJob -}}
{{- end -}}

{{- define "hawkeswatch.image" -}}
{{- printf "%s:%s" .Values.image.repository (default .Chart.AppVersion .Values.image.tag) -}}
{{- end -}}

{{- define "hawkeswatch.selector" -}}
app.kubernetes.io/name: {{ include "hawkeswatch.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "hawkeswatch.workerSelector" -}}
{{ include "hawkeswatch.selector" . }}
app.kubernetes.io/component: worker
{{- end -}}

{{- define "hawkeswatch.labels" -}}
{{ include "hawkeswatch.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* The metadata of an object that has the release's full name. It ends with the labels, so more can follow. */}}
{{- define "hawkeswatch.metadata" -}}
name: {{ include "hawkeswatch.fullname" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "hawkeswatch.labels" . | nindent 2 }}
{{- end -}}
