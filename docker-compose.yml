# Stowatt on one machine; see docs/operator/deployment.md.
#   docker compose up --build --detach
#   docker compose --profile simulator up --build --detach    (with a synthetic fleet)
name: stowatt

x-environment: &environment
  STOWATT_KAFKA: kafka:19092
  STOWATT_REDIS: redis://redis:6379/0
  STOWATT_OPERATIONS_HOST: 0.0.0.0
  STOWATT_OPERATIONS_PORT: "8100"
  STOWATT_ALLOWED_DEVICES: ${STOWATT_ALLOWED_DEVICES:-simulator}

x-service: &service
  image: stowatt:0.1.0
  pull_policy: never
  environment: *environment
  env_file:
    - {path: .env, required: false} # Further STOWATT_ settings, and feeds' tokens.
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open("http://127.0.0.1:8100/readyz", timeout=5)
    interval: 10s
    timeout: 10s
    start_period: 60s
  restart: unless-stopped
  stop_grace_period: 40s
  init: true
  read_only: true
  tmpfs: [/tmp]
  volumes: [solver:/var/cache/stowatt]
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  logging: &logging
    driver: local # It rotates its files, which the default driver does not.

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: [kafka:/var/lib/kafka/data]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 30s
      timeout: 20s
      start_period: 60s
    restart: unless-stopped
    stop_grace_period: 60s
    logging: *logging

  redis:
    image: valkey/valkey:9-alpine
    command: [valkey-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 10s
      start_period: 60s
    restart: unless-stopped
    logging: *logging

  gateway:
    <<: *service
    build: {context: ., dockerfile: deploy/Dockerfile} # The other services use this image too.
    command: [serve, gateway]
    volumes: &with-history [solver:/var/cache/stowatt, history:/var/lib/stowatt/history]
    environment:
      <<: *environment
      STOWATT_HOST: 0.0.0.0
      STOWATT_PORT: "8000"
    ports: ["127.0.0.1:8000:8000"]

  prices:
    <<: *service
    command: [serve, prices]

  metering:
    <<: *service
    command: [serve, metering]

  planner:
    <<: *service
    command: [serve, planner]

  dispatch:
    <<: *service
    command: [serve, dispatch]

  accounting:
    <<: *service
    command: [serve, accounting]
    volumes: *with-history

  notifier:
    <<: *service
    command: [serve, notifier]

  simulator:
    <<: *service
    profiles: [simulator]
    command: [serve, simulator]
    environment:
      <<: *environment
      STOWATT_SIMULATOR_HOST: simulator
      STOWATT_SIMULATOR_SITES: ${STOWATT_SIMULATOR_SITES:-20}

volumes:
  history: # Unused if .env sets STOWATT_HISTORY to s3://BUCKET/PATH, with STOWATT_HISTORY_S3_*.
  kafka:
  redis:
  solver:
