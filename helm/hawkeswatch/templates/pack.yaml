{{- if .Values.pack.enabled }}
{{- $part := dict "root" . "component" "pack" "replicas" .Values.pack.replicas }}
{{- include "hawkeswatch.deployment" $part }}
      containers:
        - name: pack
          {{- include "hawkeswatch.container" . | nindent 10 }}
          command:
            - hawkeswatch
            - pack
            - --config=/etc/hawkeswatch/settings.yaml
            - --heartbeat=/tmp/heartbeat
            - --port={{ .Values.port }}
            - --linger={{ .Values.pack.linger }}
            {{- with .Values.pack.topic }}
            - --topic={{ . }}
            {{- end }}
          env:
            - {name: HAWKESWATCH_WORKER_HOST, value: {{ .Values.host | quote }}}
            {{- include "hawkeswatch.env" . | nindent 12 }}
          ports:
            - {name: http, containerPort: {{ .Values.port }}}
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
---
# For scrapes: only the stage itself counts the records that it cannot map.
apiVersion: v1
kind: Service
metadata:
  {{- include "hawkeswatch.componentMetadata" $part | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "hawkeswatch.componentSelector" $part | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.port }}, targetPort: http}
{{- end }}
