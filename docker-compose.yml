# The whole stack on one machine, with a feed of generated ticks. See docs/deployment.md.
# The live page is at http://127.0.0.1:8000, and Grafana at http://127.0.0.1:3000.

x-server: &server
  restart: unless-stopped
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-checks: &checks
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

x-settings: &settings
  INDEXCALC_STORE: postgresql://indexcalc@postgres:5432/indexcalc
  PGPASSWORD: ${POSTGRES_PASSWORD:-indexcalc}
  INDEXCALC_KAFKA: kafka:19092
  INDEXCALC_MQTT: mosquitto:1883
  INDEXCALC_HTTP: 0.0.0.0:8000
  INDEXCALC_FILES: /data/files
  INDEXCALC_API_TOKEN: ${INDEXCALC_API_TOKEN:-}

x-indexcalc: &indexcalc
  <<: *server
  build: {context: ., dockerfile: deploy/Dockerfile}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-calculator: &calculator
  <<: *indexcalc
  command: [serve]
  volumes: ["files:/data/files"]
  stop_grace_period: 30s
  depends_on:
    kafka: {condition: service_healthy}
    mosquitto: {condition: service_healthy}
    postgres: {condition: service_healthy}
  healthcheck:
    <<: *checks
    test:
      - CMD
      - python
      - -c
      - |
        from http.client import HTTPConnection
        service = HTTPConnection("127.0.0.1:8000")
        service.request("GET", "/readyz")
        raise SystemExit(service.getresponse().status != 200)

services:
  kafka:
    <<: *server
    image: apache/kafka:4.1.1
    environment:
      CLUSTER_ID: aW5kZXhjYWxjLWthZmthMQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *checks
      interval: 20s  # Each check starts a JVM.
      timeout: 20s
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]

  mosquitto:
    <<: *server
    image: eclipse-mosquitto:2.0.22
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      <<: *checks
      test: [CMD, mosquitto_sub, -L, "mqtt://127.0.0.1:1883/health", -E]

  postgres:
    <<: *server
    image: postgres:17.7-alpine
    environment:
      POSTGRES_USER: indexcalc
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-indexcalc}
      POSTGRES_DB: indexcalc
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checks
      # Over TCP, which stays shut while the image is still making the database.
      test: [CMD, pg_isready, --dbname, "postgresql://indexcalc@127.0.0.1:5432/indexcalc"]

  # The two are equals: either may hold a family, and each serves every index over HTTP.
  service:
    <<: *calculator
    environment:
      <<: *settings
      INDEXCALC_INSTANCE: service
    ports: ["127.0.0.1:8000:8000"]

  standby:
    <<: *calculator
    environment:
      <<: *settings
      INDEXCALC_INSTANCE: standby
    ports: ["127.0.0.1:8001:8000"]

  # Loads two generated indices into an empty ledger. Their calendar has no night and no weekend.
  feed:
    <<: *indexcalc
    command: [demo-feed, --load-starter]
    environment: *settings
    depends_on:
      service: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test:
        - CMD
        - python
        - -c
        - |
          import json
          from http.client import HTTPConnection
          service = HTTPConnection("service:8000")
          service.request("GET", "/api/v1/levels")
          raise SystemExit(not any(level["status"] == "live" for level in json.load(service.getresponse())))

  prometheus:
    <<: *server
    image: prom/prometheus:v3.5.0
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *server
    image: grafana/grafana:12.3.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/indices.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  files:
  grafana:
  kafka:
  mosquitto:
  postgres:
  prometheus:
