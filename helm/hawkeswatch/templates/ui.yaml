{{- $ui := include "hawkeswatch.ui" . | fromJson }}
{{- if $ui.enabled }}
{{- $part := dict "root" . "component" "ui" "replicas" (int $ui.replicas) }}
{{- $secret := $ui.token.secret | default (printf "%s-ui" (include "hawkeswatch.fullname" .)) }}
{{- include "hawkeswatch.deployment" $part }}
      containers:
        - name: ui
          {{- include "hawkeswatch.container" . | nindent 10 }}
          command: [hawkeswatch, ui, --config, /etc/hawkeswatch/settings.yaml]
          env:
            - {name: HAWKESWATCH_UI_HOST, value: {{ .Values.host | quote }}}
            - {name: HAWKESWATCH_UI_PORT, value: {{ $ui.port | quote }}}
            - {name: HAWKESWATCH_UI_TOKEN_FILE, value: /run/hawkeswatch-ui/token}
            # An existing ConfigMap may name a variable.
            - {name: HAWKESWATCH_UI_TOKEN_ENV, value: "null"}
            {{- include "hawkeswatch.env" . | nindent 12 }}
          ports:
            - {name: page, containerPort: {{ $ui.port }}}
          {{- range $probe, $path := dict "startupProbe" "/live" "livenessProbe" "/live" "readinessProbe" "/ready" }}
          {{ $probe }}:
            httpGet: {path: {{ $path }}, port: page}
            {{- get $.Values $probe | toYaml | nindent 12 }}
          {{- end }}
          resources:
            {{- toYaml $ui.resources | nindent 12 }}
          volumeMounts:
            - {name: ui-token, mountPath: /run/hawkeswatch-ui, readOnly: true}
            {{- include "hawkeswatch.volumeMounts" . | nindent 12 }}
      volumes:
        - name: ui-token
          projected:
            # 0440: readable by the pod's fsGroup.
            defaultMode: 288
            sources:
              - secret:
                  name: {{ $secret | quote }}
                  items:
                    - {key: {{ $ui.token.key | quote }}, path: token}
        {{- include "hawkeswatch.volumes" . | nindent 8 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "hawkeswatch.componentMetadata" $part | nindent 2 }}
spec:
  selector:
    {{- include "hawkeswatch.componentSelector" $part | nindent 4 }}
  ports:
    # The ServiceMonitor would scrape a port named http.
    - {name: page, appProtocol: http, port: {{ $ui.port }}, targetPort: page}
{{- if not $ui.token.secret }}
{{- $kept := lookup "v1" "Secret" .Release.Namespace $secret | dig "data" $ui.token.key "" }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "hawkeswatch.componentMetadata" $part | nindent 2 }}
data:
  {{ $ui.token.key | quote }}: {{ $kept | default (randAlphaNum 32 | b64enc) | quote }}
{{- end }}
{{- end }}
