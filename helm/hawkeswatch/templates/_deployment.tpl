{{/* What the pack stage and the page have in common. Each takes the root and a `component`. */}}

{{- define "hawkeswatch.componentMetadata" -}}
name: {{ include "hawkeswatch.fullname" .root }}-{{ .component }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "hawkeswatch.labels" .root | nindent 2 }}
{{- end -}}

{{- define "hawkeswatch.componentSelector" -}}
{{ include "hawkeswatch.selector" .root }}
app.kubernetes.io/component: {{ .component }}
{{- end -}}

{{/* A Deployment of `replicas` pods. It ends inside the pod's spec, so the containers and volumes can follow. */}}
{{- define "hawkeswatch.deployment" -}}
{{- $name := printf "%s-%s" (include "hawkeswatch.fullname" .root) .component -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "hawkeswatch.componentMetadata" . | nindent 2 }}
  annotations:
    hawkeswatch/replicas: {{ .replicas | quote }}
spec:
  {{- include "hawkeswatch.replicas" (dict "root" .root "kind" "Deployment" "name" $name "asked" .replicas) | nindent 2 }}
  selector:
    matchLabels:
      {{- include "hawkeswatch.componentSelector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "hawkeswatch.componentSelector" . | fromYaml) .root.Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- include "hawkeswatch.podAnnotations" .root | nindent 8 }}
    spec:
      {{- include "hawkeswatch.podSpec" .root | nindent 6 }}
      terminationGracePeriodSeconds: {{ .root.Values.terminationGracePeriodSeconds }}
      {{- with .root.Values.affinity }}
      affinity:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end -}}
