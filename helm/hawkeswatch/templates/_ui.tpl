{{/* The value `ui`. With --reuse-values, an upgrade from version 0.1.0 of the chart sees none of values.yaml's defaults. */}}
{{- define "hawkeswatch.ui" -}}
{{- $resources := dict "requests" (dict "cpu" "100m" "memory" "256Mi") "limits" (dict "memory" "1Gi") -}}
{{- $defaults := dict "replicas" 1 "port" 8067 "resources" $resources -}}
{{- $ui := deepCopy (.Values.ui | default dict) -}}
{{- range $key, $value := $defaults -}}
  {{- if not (hasKey $ui $key) -}}
    {{- $_ := set $ui $key $value -}}
  {{- end -}}
{{- end -}}
{{- set $ui "token" (merge ($ui.token | default dict) (dict "key" "token")) | toJson -}}
{{- end -}}
