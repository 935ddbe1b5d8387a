# docker compose up --build                  the API on http://127.0.0.1:8000, two workers and Redis
# docker compose up --build --scale worker=8 more workers

x-sojourn: &sojourn
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *sojourn
    command: [sojourn, serve]
    environment:
      SOJOURN_REDIS_URL: redis://redis:6379/0
      # Taken from the caller's environment, if it is set there.
      SOJOURN_API_KEYS:
    ports:
      # Set SOJOURN_API_KEYS before you publish beyond loopback.
      - "${PUBLISH:-127.0.0.1:8000}:8000"
    networks: [front, back]

  worker:
    <<: *sojourn
    command: [sojourn, worker]
    environment:
      SOJOURN_REDIS_URL: redis://redis:6379/0
      SOJOURN_WORKERS: ${SOJOURN_WORKERS:-2}
    # The image's check asks the API, which a worker does not run.
    healthcheck:
      disable: true
    deploy:
      replicas: 2
    networks: [back]

  redis:
    image: redis:7.2-alpine
    # An accepted job is on disk before it is acknowledged, and is never evicted.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory, 1gb, --maxmemory-policy, noeviction]
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
    volumes: ["redis:/data"]
    networks: [back]

networks:
  front:
  back:
    internal: true

volumes:
  redis:
