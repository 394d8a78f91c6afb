{{/* What the pods of the workers, the pack stage, the page and the chart test have in common. */}}

{{/* The checksum rolls the pods after an edit to an existing ConfigMap. `lookup` finds nothing under `helm template`. */}}
{{- define "hawkeswatch.podAnnotations" -}}
{{- $annotations := dict -}}
{{- with .Values.existingConfigMap -}}
{{- $files := pick (lookup "v1" "ConfigMap" $.Release.Namespace .) "data" "binaryData" | toJson -}}
{{- $annotations = dict "checksum/settings" (sha256sum $files) -}}
{{- end -}}
{{- merge $annotations .Values.podAnnotations | toYaml -}}
{{- end -}}

{{- define "hawkeswatch.podSpec" -}}
# Service links would add variables named HAWKESWATCH_*, which the settings take as overrides.
enableServiceLinks: false
automountServiceAccountToken: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $key := list "imagePullSecrets" "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" }}
{{- with get $.Values $key }}
{{ dict $key . | toYaml }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "hawkeswatch.container" -}}
image: {{ include "hawkeswatch.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
{{- end -}}

{{- define "hawkeswatch.env" -}}
# The image brings its compiled loops. One that it lacks is compiled and kept here.
- {name: NUMBA_CACHE_DIR, value: /tmp/numba}
# The linear algebra library would start a thread for each of the node's cores.
- {name: OPENBLAS_NUM_THREADS, value: "1"}
{{- with .Values.credentials.sasl }}
{{- if .secret }}
{{- if .usernameKey }}
- name: HAWKESWATCH_KAFKA_SECURITY_USERNAME
  valueFrom:
    secretKeyRef: {name: {{ .secret | quote }}, key: {{ .usernameKey | quote }}}
{{- end }}
- {name: HAWKESWATCH_KAFKA_SECURITY_PASSWORD_FILE, value: /run/hawkeswatch/password}
{{- end }}
{{- end }}
{{- if .Values.credentials.ca.secret }}
- {name: HAWKESWATCH_KAFKA_SECURITY_CA_FILE, value: /run/hawkeswatch/ca.crt}
{{- end }}
{{- with .Values.credentials.certificate }}
{{- if .secret }}
- {name: HAWKESWATCH_KAFKA_SECURITY_CERTIFICATE_FILE, value: /run/hawkeswatch/tls.crt}
- {name: HAWKESWATCH_KAFKA_SECURITY_KEY_FILE, value: /run/hawkeswatch/tls.key}
{{- if .keyPasswordKey }}
- {name: HAWKESWATCH_KAFKA_SECURITY_KEY_PASSWORD_FILE, value: /run/hawkeswatch/key-password}
{{- end }}
{{- end }}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "hawkeswatch.secretSources" -}}
{{- with .Values.credentials.sasl }}
{{- if .secret }}
- secret:
    name: {{ .secret | quote }}
    items:
      - {key: {{ .passwordKey | quote }}, path: password}
{{- end }}
{{- end }}
{{- with .Values.credentials.ca }}
{{- if .secret }}
- secret:
    name: {{ .secret | quote }}
    items:
      - {key: {{ .key | quote }}, path: ca.crt}
{{- end }}
{{- end }}
{{- with .Values.credentials.certificate }}
{{- if .secret }}
- secret:
    name: {{ .secret | quote }}
    items:
      - {key: {{ .certificateKey | quote }}, path: tls.crt}
      - {key: {{ .keyKey | quote }}, path: tls.key}
      {{- with .keyPasswordKey }}
      - {key: {{ . | quote }}, path: key-password}
      {{- end }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "hawkeswatch.volumeMounts" -}}
- {name: settings, mountPath: /etc/hawkeswatch, readOnly: true}
- {name: tmp, mountPath: /tmp}
{{- if include "hawkeswatch.secretSources" . }}
- {name: credentials, mountPath: /run/hawkeswatch, readOnly: true}
{{- end }}
{{- with .Values.extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "hawkeswatch.volumes" -}}
- name: settings
  configMap:
    name: {{ include "hawkeswatch.configMap" . | quote }}
- name: tmp
  emptyDir: {sizeLimit: 512Mi}
{{- with include "hawkeswatch.secretSources" . }}
- name: credentials
  projected:
    # 0440: readable by the pod's fsGroup.
    defaultMode: 288
    sources:
      {{- trim . | nindent 6 }}
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}
