{{- include "hawkeswatch.refuseClaimChange" . -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "hawkeswatch.metadata" . | nindent 2 }}
  annotations:
    hawkeswatch/replicas: {{ .Values.replicas | quote }}
spec:
  {{- include "hawkeswatch.workerReplicas" . | nindent 2 }}
  serviceName: {{ include "hawkeswatch.fullname" . }}
  # One by one, the first worker would restore every partition only to give most of them up.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      {{- include "hawkeswatch.workerSelector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "hawkeswatch.workerSelector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- include "hawkeswatch.podAnnotations" . | nindent 8 }}
    spec:
      {{- include "hawkeswatch.podSpec" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      {{- with .Values.affinity }}
      affinity:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "hawkeswatch.workerSelector" . | nindent 14 }}
      containers:
        - name: worker
          {{- include "hawkeswatch.container" . | nindent 10 }}
          command: [hawkeswatch, worker, --config, /etc/hawkeswatch/settings.yaml{{ if .Values.pack.enabled }}, --no-sources{{ end }}]
          env:
            - {name: HAWKESWATCH_WORKER_PORT, value: {{ .Values.port | quote }}}
            - {name: HAWKESWATCH_WORKER_HOST, value: {{ .Values.host | quote }}}
            - {name: HAWKESWATCH_WORKER_DATA_DIR, value: /var/lib/hawkeswatch/data}
            {{- include "hawkeswatch.env" . | nindent 12 }}
          ports:
            - {name: http, containerPort: {{ .Values.port }}}
          startupProbe:
            httpGet: {path: /live, port: http}
            {{- toYaml .Values.startupProbe | nindent 12 }}
          livenessProbe:
            httpGet: {path: /live, port: http}
            {{- toYaml .Values.livenessProbe | nindent 12 }}
          readinessProbe:
            httpGet: {path: /ready, port: http}
            {{- toYaml .Values.readinessProbe | nindent 12 }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /var/lib/hawkeswatch}
            {{- include "hawkeswatch.volumeMounts" . | nindent 12 }}
      volumes:
        {{- include "hawkeswatch.volumes" . | nindent 8 }}
  {{- if .Values.persistence.enabled }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.persistence.size }}
  {{- else }}
        - name: data
          emptyDir: {sizeLimit: {{ .Values.persistence.size }}}
  {{- end }}
