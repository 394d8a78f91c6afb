# A topic of Avro logs on a cluster with OIDC, read apart from the workers; the live page; and paging.
settings:
  kafka:
    bootstrap_servers: kafka.example.com:19092
    security: {protocol: SASL_SSL, mechanism: OAUTHBEARER, token_url: "https://login.example.com/oauth2/token"}
  sources:
    - topic: app-logs
      encoding: avro
      registry: {url: "http://registry:8081", username: hawkeswatch, password_env: REGISTRY_PASSWORD}
      network: service.name
      node: level
  ui:
    url: https://watch.example.com
  paging:
    to:
      - {kind: alertmanager, url: "http://alertmanager-operated.monitoring:9093"}
      - {kind: chat, url_env: CHAT_URL}
credentials:
  # The OAuth client's id and secret.
  sasl: {secret: kafka-client}
extraEnv:
  - name: REGISTRY_PASSWORD
    valueFrom: {secretKeyRef: {name: registry-login, key: password}}
  - name: CHAT_URL
    valueFrom: {secretKeyRef: {name: chat, key: url}}
pack: {enabled: true, replicas: 2}
ui: {enabled: true}
networkPolicy:
  enabled: true
  uiFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: ingress}
