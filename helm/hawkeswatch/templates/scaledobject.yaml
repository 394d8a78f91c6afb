{{- if .Values.autoscaling.enabled }}
{{- with .Values.autoscaling }}
{{- if gt (int .minReplicas) (int .maxReplicas) }}
{{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas" }}
{{- end }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "hawkeswatch.metadata" $ | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: StatefulSet
    name: {{ include "hawkeswatch.fullname" $ }}
  minReplicaCount: {{ .minReplicas }}
  maxReplicaCount: {{ .maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      # Each change of size pauses reading and so adds lag. Acting on that lag would scale again.
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 300
          policies:
            - {type: Percent, value: 100, periodSeconds: 600}
        scaleDown:
          stabilizationWindowSeconds: 1800
          policies:
            - {type: Pods, value: 1, periodSeconds: 1800}
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: {{ required "autoscaling needs autoscaling.prometheusAddress" .prometheusAddress | quote }}
        query: {{ printf "sum(max by (partition) (hawkeswatch_consumer_lag_records{job=%q}))" (include "hawkeswatch.prometheusJob" $) | quote }}
        threshold: {{ int .lagPerWorker | quote }}
        # No data is not the same as no lag: keep the size.
        ignoreNullValues: "false"
        {{- with .authModes }}
        authModes: {{ . | quote }}
        {{- end }}
      {{- with .authenticationRef }}
      authenticationRef:
        name: {{ . | quote }}
      {{- end }}
{{- end }}
{{- end }}
