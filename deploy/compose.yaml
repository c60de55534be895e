# The separate services on PostgreSQL, for development. From the repository's root:
#   docker compose --file deploy/compose.yaml up --wait
# They run in open mode, so their ports are published on this machine's loopback only.
name: entente

x-settings: &settings
  ENTENTE_HOST: 0.0.0.0
  ENTENTE_INSECURE: 'true'
  ENTENTE_DATABASE_URL: postgres://entente:entente@postgres/entente
  ENTENTE_TRANSPORT: transport:50051
  ENTENTE_NAMING: naming:50051
  ENTENTE_DIRECTORY: directory:50051
  ENTENTE_COMMITMENT: commitment:50051
  ENTENTE_PROXY: secure-proxy:50051
  ENTENTE_GATEWAY: gateway:50051
  # For clients on this machine. An agent in a container needs ENTENTE_SERVER=transport:50051, and
  # ENTENTE_DIRECTORY, ENTENTE_COMMITMENT and ENTENTE_PROXY as above.
  ENTENTE_ADVERTISE_TRANSPORT: 127.0.0.1:50051
  ENTENTE_ADVERTISE_NAMING: 127.0.0.1:50052
  ENTENTE_ADVERTISE_DIRECTORY: 127.0.0.1:50053
  ENTENTE_ADVERTISE_COMMITMENT: 127.0.0.1:50054
  ENTENTE_ADVERTISE_PROXY: 127.0.0.1:50055
  ENTENTE_ADVERTISE_GATEWAY: 127.0.0.1:50056
  ENTENTE_TASKS: tasks:50051
  ENTENTE_ADVERTISE_TASKS: 127.0.0.1:50057
  ENTENTE_DOOR: door:50051
  ENTENTE_ADVERTISE_DOOR: 127.0.0.1:50058

x-service: &service
  image: entente:0.1.0
  pull_policy: never
  environment: *settings
  depends_on:
    postgres: { condition: service_healthy }
  restart: unless-stopped
  stop_grace_period: 15s
  read_only: true
  cap_drop: [ALL]
  healthcheck:
    test:
      - CMD
      - node
      - --eval
      - fetch('http://127.0.0.1:8080/readyz').then(({ ok }) => process.exit(Number(!ok)))
    interval: 5s
    start_period: 30s

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: entente
      POSTGRES_PASSWORD: entente
    volumes: ['data:/var/lib/postgresql/data']
    restart: unless-stopped
    healthcheck:
      # By TCP, which is closed while the image sets the database up.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=entente]
      interval: 2s
      start_period: 30s

  transport:
    <<: *service
    # Built once, for all of them.
    build: { context: .., dockerfile: deploy/Dockerfile }
    pull_policy: build
    command: [serve, transport]
    ports: ['127.0.0.1:50051:50051']

  naming:
    <<: *service
    command: [serve, naming]
    ports: ['127.0.0.1:50052:50051']

  directory:
    <<: *service
    command: [serve, directory]
    ports: ['127.0.0.1:50053:50051']

  commitment:
    <<: *service
    command: [serve, commitment]
    ports: ['127.0.0.1:50054:50051']

  secure-proxy:
    <<: *service
    command: [serve, secure-proxy]
    ports: ['127.0.0.1:50055:50051']

  gateway:
    <<: *service
    command: [serve, gateway]
    environment:
      <<: *settings
      # A connection to a published port comes from the engine's own network.
      ENTENTE_LEGACY_NETWORKS: 127.0.0.0/8,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
      ENTENTE_CASA_ADVERTISE: 127.0.0.1:9000
    ports: ['127.0.0.1:50056:50051', '127.0.0.1:6200:6200', '127.0.0.1:9000:9000']

  console:
    <<: *service
    command: [serve, console]
    ports: ['127.0.0.1:8080:8080']

  tasks:
    <<: *service
    command: [serve, tasks]
    ports: ['127.0.0.1:50057:50051']

  door:
    <<: *service
    command: [serve, door]
    environment:
      <<: *settings
      ENTENTE_DOOR_URL: http://127.0.0.1:8081
    ports: ['127.0.0.1:50058:50051', '127.0.0.1:8081:8080']

volumes:
  data:
