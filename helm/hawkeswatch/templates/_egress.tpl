{{- define "hawkeswatch.kafkaPorts" -}}
{{- $ports := list -}}
{{- range .Values.networkPolicy.kafkaPorts -}}
  {{- $ports = append $ports (int .) -}}
{{- end -}}
{{- if not .Values.existingConfigMap -}}
  {{- range dig "kafka" "bootstrap_servers" "" .Values.settings | nospace | splitList "," -}}
    {{- with regexFind ":[0-9]+$" . -}}
      {{- $ports = append $ports (trimPrefix ":" . | int) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- uniq $ports | toJson -}}
{{- end -}}

{{/* The TCP ports of what the settings name beside Kafka: a token endpoint, AWS, schema registries and paging. */}}
{{- define "hawkeswatch.webPorts" -}}
{{- $settings := ternary dict .Values.settings (not (empty .Values.existingConfigMap)) -}}
{{- $security := dig "kafka" "security" dict $settings -}}
{{- $urls := list $security.token_url -}}
{{- if eq (toString $security.mechanism) "AWS_MSK_IAM" -}}
  {{- $urls = append $urls "https://sts" -}}
{{- end -}}
{{- range $settings.sources -}}
  {{- $urls = append $urls (.registry | default dict).url -}}
{{- end -}}
{{- range dig "paging" "to" list $settings -}}
  {{- /* An address that is a secret is taken to be HTTPS. */ -}}
  {{- $urls = append $urls (.url | default "https://secret") -}}
{{- end -}}
{{- $ports := list -}}
{{- range compact $urls -}}
  {{- $named := regexFind "^\\w+://[^/?#]*" . | regexFind ":[0-9]{1,5}$" | trimPrefix ":" -}}
  {{- $ports = append $ports ($named | default (ternary 80 443 (hasPrefix "http://" .)) | int) -}}
{{- end -}}
{{- uniq $ports | toJson -}}
{{- end -}}
