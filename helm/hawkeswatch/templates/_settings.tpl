{{/* The data of the chart's ConfigMap. */}}
{{- define "hawkeswatch.files" -}}
{{- $files := dict "settings.yaml" (toYaml .Values.settings) -}}
{{- range $name, $content := .Values.models -}}
  {{- $_ := set $files $name (ternary $content (toJson $content) (kindIs "string" $content)) -}}
{{- end -}}
{{- $bytes := values $files | join "" | len -}}
{{- if gt $bytes 1048576 -}}
  {{- fail (printf "settings and models take %d bytes, and a ConfigMap holds 1048576: put large models in the image, or mount them with extraVolumes and extraVolumeMounts, and give their absolute paths in the settings" $bytes) -}}
{{- end -}}
{{- toYaml $files -}}
{{- end -}}

{{/* Named after its contents, so that new settings reach only new pods. */}}
{{- define "hawkeswatch.configMap" -}}
{{- if .Values.existingConfigMap -}}
{{- .Values.existingConfigMap -}}
{{- else -}}
{{- include "hawkeswatch.fullname" . }}-{{ include "hawkeswatch.files" . | sha256sum | trunc 10 -}}
{{- end -}}
{{- end -}}
