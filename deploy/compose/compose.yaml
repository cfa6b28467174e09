# The example platform between real brokers, with its dashboard and alerts:
#   docker compose -f deploy/compose/compose.yaml up --build
# It is for trying things out: nothing asks for a password, and every port is on 127.0.0.1.
name: gts-gateway

services:
  gateway:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    image: gts-gateway:0.1.0
    command: [run, -c, deploy/compose/gateway.yaml]
    # The folders are laid out as in the repository, so `gts-gateway check` reads the same file on the host.
    volumes:
      - ./:/etc/gts-gateway/deploy/compose:ro
      - ../../config:/etc/gts-gateway/config:ro
      - ../../policies:/etc/gts-gateway/policies:ro
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9464:9464"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    depends_on:
      nats: { condition: service_started }
      kafka-topics: { condition: service_completed_successfully }

  nats:
    image: nats:2-alpine
    command: [--jetstream, --store_dir, /data]
    volumes: ["nats:/data"]
    ports: ["127.0.0.1:4222:4222"]

  kafka:
    image: apache/kafka:4.0.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    ports: ["127.0.0.1:9092:9092"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  kafka-topics:
    image: apache/kafka:4.0.0
    entrypoint: [sh, -ec]
    command:
      - |
        for topic in in.abc-app in.xyz-app archive; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 \
            --create --if-not-exists --partitions 3 --topic "$$topic"
        done
    depends_on:
      kafka: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    command: [--config.file=/etc/deploy/compose/prometheus.yaml, --storage.tsdb.path=/prometheus]
    volumes:
      - ./prometheus.yaml:/etc/deploy/compose/prometheus.yaml:ro
      - ../monitoring:/etc/deploy/monitoring:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/gts-gateway.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/gts-gateway.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/gts-gateway.yaml:ro
      - ../monitoring/dashboard.json:/etc/dashboards/gts-gateway.json:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  nats:
