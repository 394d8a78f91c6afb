# docs/deploy.md is the guide to this chart. values.schema.json checks these values.

image:
  # Build the Dockerfile and push it to a registry of yours.
  repository: hawkeswatch
  # Defaults to the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

nameOverride: ""
fullnameOverride: ""

# Workers beyond the number of partitions of the events topic stand idle.
# After `kubectl scale` or autoscaling, an upgrade keeps the present size unless this changes.
replicas: 2

# The settings file, key for key. The chart sets each host and port, worker.data_dir and the page's token itself.
settings:
  version: 1
  kafka:
    bootstrap_servers: kafka:9092
    partitions: 12
  worker:
    log_format: json
    # Seconds without a record before a source is reported as silent. Raise it for sparse sources.
    idle_timeout: 600
  networks:
    - match: "*"
      learn: {}

# Files beside the settings, by name: a model as a mapping, or any text. With the settings, at most 1 MiB.
#   --set-file 'models.pre\.json=pre.json'
models: {}

# A ConfigMap with the key settings.yaml and its models, used in place of `settings` and `models`.
# None of the defaults under `settings` then apply.
existingConfigMap: ""

# Secrets that you have made. The protocol and mechanism go in settings.kafka.security.
credentials:
  sasl:
    secret: ""
    # Leave empty if the user name is in the settings.
    usernameKey: username
    passwordKey: password
  # The authority that signed the brokers' certificates, if it is not a public one.
  ca:
    secret: ""
    key: ca.crt
  # For mutual TLS.
  certificate:
    secret: ""
    certificateKey: tls.crt
    keyKey: tls.key
    # Set if the private key is encrypted.
    keyPasswordKey: ""

# Where pods listen. On an IPv6 cluster, use "::".
host: 0.0.0.0
# For the metrics and probes of the workers and the pack stage.
port: 8066

# A worker processes records on one core. No CPU limit: throttling delays its heartbeats.
resources:
  requests:
    cpu: "1"
    memory: 1Gi
  limits:
    memory: 2Gi

# RocksDB's copy of the state. Kafka holds the original, so a lost volume costs only recovery time.
# A later change here is refused. To make one, delete the StatefulSet and its claims, then upgrade.
persistence:
  enabled: true
  size: 5Gi
  storageClass: ""

# /live answers during a recovery, however long; only /ready waits for it.
startupProbe:
  periodSeconds: 5
  timeoutSeconds: 5
  failureThreshold: 120
livenessProbe:
  periodSeconds: 20
  timeoutSeconds: 10
  failureThreshold: 6
readinessProbe:
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 3

# Time to finish the batch, write a checkpoint and leave the group.
terminationGracePeriodSeconds: 60

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# For all pods.
serviceAccountName: ""
priorityClassName: ""
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# The live page. Give workers its public address in settings.ui.url, so that alarms link to it.
ui:
  enabled: false
  replicas: 1
  port: 8067
  # A Secret of yours with the visitors' token, of at least 16 characters. By default, the chart makes one.
  token:
    secret: ""
    key: token
  resources:
    requests:
      cpu: 100m
      memory: 256Mi
    limits:
      memory: 1Gi

# Reads settings.sources in place of the workers, and packs a topic of single events.
pack:
  enabled: false
  # One pod reads all the sources of a lane. Any more stand by, and share the single events.
  replicas: 1
  # The topic of single events. Defaults to <prefix>.unpacked.
  topic: ""
  # Seconds that an event may wait for others.
  linger: 0.1
  resources:
    requests:
      cpu: 500m
      memory: 512Mi
    limits:
      memory: 1Gi

# The `job` label of the workers and the pack stage in Prometheus, which the rules and the autoscaler select by.
# The ServiceMonitor sets it, by default to <namespace>/<full name>. With a scrape of your own, give its label.
prometheusJob: ""

# These two need the Prometheus Operator. `labels` are those that your Prometheus selects them by.
serviceMonitor:
  enabled: false
  # Keep it under settings.metrics.hold, which is 60 s by default.
  interval: 15s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # Alerts to leave out, such as HawkeswatchNoEvents.
  disabled: []

# ConfigMaps for Grafana's dashboard sidecar.
dashboards:
  enabled: false
  # Defaults to the release's namespace.
  namespace: ""
  labels:
    grafana_dashboard: "1"
  annotations: {}

# Allows only scrapes and visits to the page in. Out, it allows DNS, Kafka, and the ports of the URLs in `settings`.
networkPolicy:
  enabled: false
  scrapeFrom:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring
  # Who may reach the page, such as an ingress controller. Empty leaves only `kubectl port-forward`.
  uiFrom: []
  # Empty means any address.
  kafkaPeers: []
  # Those that the brokers advertise, beside the ones in bootstrap_servers. From 9096 on, they are Amazon MSK's.
  kafkaPorts: [9092, 9093, 9094, 9096, 9098, 9194, 9196, 9198]
  # Further egress rules, for what `settings` does not show.
  extraEgress: []

# Scales the workers on consumer lag. It needs KEDA, and a Prometheus that scrapes them.
autoscaling:
  enabled: false
  prometheusAddress: ""
  # The name of a KEDA TriggerAuthentication, and its authModes, if Prometheus needs a login.
  authenticationRef: ""
  authModes: ""
  minReplicas: 2
  # At most the number of partitions.
  maxReplicas: 12
  # Unread records for each worker. Lower it for large packed records.
  lagPerWorker: 5000
