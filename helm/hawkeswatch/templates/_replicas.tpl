{{/*
A workload's `replicas` line. It takes the root, the workload's kind and name, and `asked` and `autoscaled`.

Helm 4 may not change a number that something else has set, so that number stands until `asked` changes.
Leaving the line out resets the size to one, unless Helm applies server-side and is not the field's only manager.
*/}}
{{- define "hawkeswatch.replicas" -}}
{{- $live := lookup "apps/v1" .kind .root.Release.Namespace .name -}}
{{- $managers := list -}}
{{- $serverSide := false -}}
{{- range dig "metadata" "managedFields" list $live -}}
  {{- $isHelm := contains "helm" .manager -}}
  {{- $serverSide = or $serverSide (and $isHelm (eq .operation "Apply")) -}}
  {{- if hasKey (dig "fieldsV1" "f:spec" dict .) "f:replicas" -}}
    {{- $managers = append $managers (ternary "helm" "other" $isHelm) -}}
  {{- end -}}
{{- end -}}
{{- /* Scaling to zero leaves the field with no manager. */ -}}
{{- $scaled := and $live (or (empty $managers) (has "other" $managers)) -}}
{{- if .autoscaled -}}
  {{- if and $live (not (and $scaled $serverSide)) -}}
replicas: {{ $live.spec.replicas }}
  {{- end -}}
{{- else -}}
  {{- $askedBefore := dig "metadata" "annotations" "hawkeswatch/replicas" .asked $live -}}
  {{- if and $scaled (eq (int $askedBefore) (int .asked)) -}}
replicas: {{ $live.spec.replicas }}
  {{- else -}}
replicas: {{ .asked }}
  {{- end -}}
{{- end -}}
{{- end -}}

{{- define "hawkeswatch.workerReplicas" -}}
{{- $name := include "hawkeswatch.fullname" . -}}
{{- include "hawkeswatch.replicas" (dict "root" . "kind" "StatefulSet" "name" $name "asked" .Values.replicas "autoscaled" .Values.autoscaling.enabled) -}}
{{- end -}}
