{{/* Kubernetes refuses to change a StatefulSet's claim, but only after Helm has changed everything else. */}}
{{- define "hawkeswatch.refuseClaimChange" -}}
{{- $name := include "hawkeswatch.fullname" . -}}
{{- with lookup "apps/v1" "StatefulSet" .Release.Namespace $name -}}
  {{- $live := "none" -}}
  {{- range .spec.volumeClaimTemplates -}}
    {{- $live = include "hawkeswatch.claim" (dict "size" .spec.resources.requests.storage "storageClass" .spec.storageClassName) -}}
  {{- end -}}
  {{- $asked := "none" -}}
  {{- if $.Values.persistence.enabled -}}
    {{- $asked = include "hawkeswatch.claim" $.Values.persistence -}}
  {{- end -}}
  {{- if ne $live $asked -}}
    {{- fail (printf "persistence cannot change (from %s to %s) while the StatefulSet %s exists: delete it and its claims, then upgrade" $live $asked $name) -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* In bytes, because the API rewrites 1.5Gi as 1536Mi. */}}
{{- define "hawkeswatch.claim" -}}
{{- $units := dict "m" 1e-3 "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 0x1p10 "Mi" 0x1p20 "Gi" 0x1p30 "Ti" 0x1p40 -}}
{{- $unit := regexFind "[a-zA-Z]*$" .size -}}
{{- printf "%.0f bytes of class %s" (mulf (trimSuffix $unit .size) (get $units $unit)) (default "<default>" .storageClass) -}}
{{- end -}}
