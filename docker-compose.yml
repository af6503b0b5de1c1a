# Put POSTGRES_PASSWORD and REDIS_PASSWORD in .env, make a key, then start: see docs/operations.md.
name: trustrisk

x-trustrisk: &trustrisk
  build: .
  init: true
  restart: unless-stopped
  env_file:
    - path: trustrisk.env # any other TRUSTRISK_ settings
      required: false
  environment:
    TRUSTRISK_DATABASE_URL: postgresql://trustrisk@postgres/trustrisk
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    TRUSTRISK_BROKER_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}@redis/0
  volumes:
    - kernels:/var/cache/trustrisk
  depends_on:
    migration:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: trustrisk
      POSTGRES_DB: trustrisk
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "trustrisk"]
      interval: 5s
      retries: 12

  # Redis only wakes workers, so it keeps nothing on disk.
  redis:
    image: redis:7
    restart: unless-stopped
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}
    command: ["sh", "-c", 'exec redis-server --save "" --requirepass "$$REDISCLI_AUTH"']
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 12

  migration:
    <<: *trustrisk
    command: ["trustrisk", "migrate"]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *trustrisk
    ports:
      - "${API_ADDRESS:-127.0.0.1:8000}:8000"
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=4)"]
      interval: 10s
      timeout: 5s
      start_period: 120s

  worker:
    <<: *trustrisk
    command: ["trustrisk", "worker"]
    cpu_shares: 128 # a niceness does not reach across containers; this lets the API go first
    stop_grace_period: 15s
    healthcheck:
      test: ["CMD", "python", "-m", "worker.health"]
      interval: 60s
      timeout: 30s
      start_period: 60s

volumes:
  postgres:
  kernels:
