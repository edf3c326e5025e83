# docker compose up --build serves on http://127.0.0.1:8000. See docs/operations.md.
x-linezono: &linezono
  build:
    context: .
    dockerfile: service/Dockerfile
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *linezono
    command: [serve]
    environment:
      LINEZONO_REDIS_URL: redis://redis:6379
      LINEZONO_READ_KEYS: ${LINEZONO_READ_KEYS:-}
      LINEZONO_WRITE_KEYS: ${LINEZONO_WRITE_KEYS:-}
      # With no keys, the service answers only to these names. The other containers know it as api.
      LINEZONO_ALLOWED_HOSTS: api,${LINEZONO_ALLOWED_HOSTS:-}
      LINEZONO_CORS_ORIGINS: ${LINEZONO_CORS_ORIGINS:-}
      LINEZONO_ROOT_PATH: ${LINEZONO_ROOT_PATH:-}
      # Safe only while the port is published on loopback. Set keys before publishing it further.
      LINEZONO_ALLOW_NO_KEYS: "true"
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)
      interval: 10s
      timeout: 5s
      start_period: 180s

  worker:
    <<: *linezono
    command: [worker]
    environment:
      LINEZONO_REDIS_URL: redis://redis:6379
    healthcheck:
      # A worker has no port. It exits if it fails, so what is left to check is its way to the store.
      test: [CMD, python, -c, "import os, redis; redis.from_url(os.environ['LINEZONO_REDIS_URL']).ping()"]
      interval: 30s
      timeout: 10s

  redis:
    image: redis:7-alpine
    user: redis
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, "", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes:
      - redis-data:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      timeout: 2s
      retries: 30

volumes:
  redis-data:
