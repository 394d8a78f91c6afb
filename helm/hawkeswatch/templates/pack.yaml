{{- if .Values.pack.enabled }}
{{- $selector := set (include "hawkeswatch.selector" . | fromYaml) "app.kubernetes.io/component" "pack" }}
{{- $name := printf "%s-pack" (include "hawkeswatch.fullname" .) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "hawkeswatch.labels" . | nindent 4 }}
  annotations:
    hawkeswatch/replicas: {{ .Values.pack.replicas | quote }}
spec:
  {{- include "hawkeswatch.replicas" (dict "root" . "kind" "Deployment" "name" $name "asked" .Values.pack.replicas) | nindent 2 }}
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge $selector .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- include "hawkeswatch.podAnnotations" . | nindent 8 }}
    spec:
      {{- include "hawkeswatch.podSpec" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      {{- with .Values.affinity }}
      affinity:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      containers:
        - name: pack
          {{- include "hawkeswatch.container" . | nindent 10 }}
          command:
            - hawkeswatch
            - pack
            - --config=/etc/hawkeswatch/settings.yaml
            - --heartbeat=/tmp/heartbeat
            - --linger={{ .Values.pack.linger }}
            {{- with .Values.pack.topic }}
            - --topic={{ . }}
            {{- end }}
          env:
            {{- include "hawkeswatch.env" . | nindent 12 }}
          {{- range $probe := list "startupProbe" "livenessProbe" }}
          {{ $probe }}:
            exec:
              command: [sh, -c, 'find "$0" -mmin -1 | grep -q .', /tmp/heartbeat]
            {{- get $.Values $probe | toYaml | nindent 12 }}
          {{- end }}
          resources:
            {{- toYaml .Values.pack.resources | nindent 12 }}
          volumeMounts:
            {{- include "hawkeswatch.volumeMounts" . | nindent 12 }}
      volumes:
        {{- include "hawkeswatch.volumes" . | nindent 8 }}
{{- end }}
