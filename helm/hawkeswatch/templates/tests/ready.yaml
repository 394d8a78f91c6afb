apiVersion: v1
kind: Pod
metadata:
  name: {{ include "hawkeswatch.fullname" . }}-test
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "hawkeswatch.labels" . | nindent 4 }}
    app.kubernetes.io/component: test
  annotations:
    helm.sh/hook: test
    # An uninstall does not delete hooks.
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
    helm.sh/hook-output-log-policy: hook-failed
spec:
  {{- include "hawkeswatch.podSpec" . | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: test
      {{- include "hawkeswatch.container" . | nindent 6 }}
      command:
        - python
        - -c
        - |
          import http.client, socket, sys

          service, port = sys.argv[1], int(sys.argv[2])
          for address in {found[4][0] for found in socket.getaddrinfo(service, port)}:
              for path, expected in (("/ready", b""), ("/metrics", b"hawkeswatch_build_info")):
                  connection = http.client.HTTPConnection(address, port, timeout=10)
                  connection.request("GET", path)
                  response = connection.getresponse()
                  if response.status != 200 or expected not in response.read():
                      sys.exit(f"{address} answered {path} with status {response.status}")
              print(address, "is ready and serves metrics")
      args: [{{ include "hawkeswatch.fullname" . | quote }}, {{ .Values.port | quote }}]
      resources:
        requests: {cpu: 50m, memory: 32Mi}
        limits: {memory: 64Mi}
