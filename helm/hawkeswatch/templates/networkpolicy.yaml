{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "hawkeswatch.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "hawkeswatch.selector" . | nindent 6 }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [worker, pack, ui]}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {protocol: TCP, port: {{ .Values.port }}}
      from:
        - podSelector:
            matchLabels:
              {{- include "hawkeswatch.selector" . | nindent 14 }}
              app.kubernetes.io/component: test
        {{- with .Values.networkPolicy.scrapeFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    {{- with .Values.networkPolicy.uiFrom }}
    - ports:
        - {protocol: TCP, port: {{ (include "hawkeswatch.ui" $ | fromJson).port }}}
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
  egress:
    - ports:
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
    - ports:
        {{- range include "hawkeswatch.kafkaPorts" . | fromJsonArray }}
        - {protocol: TCP, port: {{ . }}}
        {{- end }}
      {{- with .Values.networkPolicy.kafkaPeers }}
      to:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- with include "hawkeswatch.webPorts" . | fromJsonArray }}
    - ports:
        {{- range . }}
        - {protocol: TCP, port: {{ . }}}
        {{- end }}
    {{- end }}
    {{- with .Values.networkPolicy.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
