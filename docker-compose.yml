# export TICKWISE_API_KEYS=$(openssl rand -hex 24) REDIS_PASSWORD=$(openssl rand -hex 24)
# docker compose up --build --scale worker=2
services:
  redis:
    image: redis:7.4
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--save", "", "--maxmemory-policy", "noeviction",
              "--requirepass", "${REDIS_PASSWORD:?set it to a secret of letters and digits}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes:
      - redis-data:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  api:
    build: .
    command: ["tickwise", "serve", "--workers", "0"]
    environment:
      TICKWISE_REDIS_URL: redis://:${REDIS_PASSWORD}@redis:6379
      TICKWISE_API_KEYS: ${TICKWISE_API_KEYS:?set it to one or more secret keys, with commas}
      TICKWISE_READ_KEYS: ${TICKWISE_READ_KEYS:-}
      TICKWISE_ALLOWED_HOSTS: ${TICKWISE_ALLOWED_HOSTS:-api}
      TICKWISE_ALLOWED_ORIGINS: ${TICKWISE_ALLOWED_ORIGINS:-}
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      redis:
        condition: service_healthy
    restart: unless-stopped

  worker:
    build: .
    command: ["tickwise", "worker"]
    environment:
      TICKWISE_REDIS_URL: redis://:${REDIS_PASSWORD}@redis:6379
    # The image's check asks the front end, and a worker has none. The api service is unhealthy without a worker.
    healthcheck:
      disable: true
    depends_on:
      redis:
        condition: service_healthy
    restart: unless-stopped

volumes:
  redis-data:
