# POSTGRES_PASSWORD=... docker compose -f docker/compose.yaml up --build
# psql postgres://postgres@127.0.0.1:6543/metrics
x-wavesum: &wavesum
  build:
    context: ..
    dockerfile: docker/Dockerfile
  read_only: true
  cap_drop: [ALL]
  environment:
    WAVESUM_UPSTREAM: postgres://postgres@postgres/metrics
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the role postgres}

services:
  postgres:
    image: postgres:18
    command: [postgres, -c, wal_level=logical, -c, max_slot_wal_keep_size=10GB]
    environment:
      POSTGRES_DB: metrics
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the role postgres}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, which the server that initialises the database does not listen on.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres, -d, metrics]
      interval: 2s
      retries: 30

  install:
    <<: *wavesum
    command: [install]
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  wavesum:
    <<: *wavesum
    command: [serve, --data-dir, /var/lib/wavesum]
    volumes:
      - wavesum:/var/lib/wavesum
    ports:
      - 127.0.0.1:6543:6543
    restart: unless-stopped
    # Longer than --drain-timeout.
    stop_grace_period: 30s
    depends_on:
      install:
        condition: service_completed_successfully

volumes:
  postgres:
  wavesum:
