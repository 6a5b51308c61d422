# docker compose up --build --scale worker=2
services:
  redis:
    image: redis:7.4
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--save", "", "--maxmemory-policy", "noeviction"]
    volumes:
      - redis-data:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  api:
    build: .
    command: ["tickwise", "serve", "--workers", "0"]
    environment:
      TICKWISE_REDIS_URL: redis://redis:6379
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
      TICKWISE_REDIS_URL: redis://redis:6379
    # The image's check asks the front end, and a worker has none. The api service is unhealthy without a worker.
    healthcheck:
      disable: true
    depends_on:
      redis:
        condition: service_healthy
    restart: unless-stopped

volumes:
  redis-data:
