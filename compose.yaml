# The whole system on one machine: `docker compose up --build`, then open http://localhost:8067.
# The page's token is public and nothing else has a login, so every port is published on loopback only.
name: hawkeswatch

x-hawkeswatch: &hawkeswatch
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: on-failure
  environment: &environment
    HAWKESWATCH_KAFKA_BOOTSTRAP_SERVERS: kafka:19092
    HAWKESWATCH_UI_URL: http://localhost:8067
  depends_on:
    kafka: {condition: service_healthy}

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      # Checkpoints are transactions, which by default need three brokers.
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  worker:
    <<: *hawkeswatch
    command: [worker, --config, /config/compose/settings.yaml]
    stop_grace_period: 60s
    volumes:
      - ./config:/config:ro
      - worker:/var/lib/hawkeswatch

  ui:
    <<: *hawkeswatch
    command: [ui, --config, /config/compose/settings.yaml]
    ports: ["127.0.0.1:8067:8067"]
    environment:
      <<: *environment
      HAWKESWATCH_UI_HOST: 0.0.0.0
      HAWKESWATCH_UI_TOKEN_ENV: UI_TOKEN
      UI_TOKEN: ${UI_TOKEN:-hawkeswatch-compose}
    volumes:
      - ./config:/config:ro

  feed:
    <<: *hawkeswatch
    entrypoint: [python, /config/compose/feed.py]
    volumes:
      - ./config:/config:ro

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./config/compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./helm/hawkeswatch/rules/alerts.yaml:/etc/prometheus/alerts.yaml:ro

  grafana:
    image: grafana/grafana:12.3.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/fleet.json
    volumes:
      - ./config/compose/grafana-datasources.yaml:/etc/grafana/provisioning/datasources/hawkeswatch.yaml:ro
      - ./config/compose/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/hawkeswatch.yaml:ro
      - ./helm/hawkeswatch/dashboards:/etc/dashboards:ro

volumes:
  kafka:
  worker:
