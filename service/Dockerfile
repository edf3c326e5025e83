# Build from the repository's root: docker build -f service/Dockerfile -t linezono .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY lzcore lzcore
COPY service/lzservice service/lzservice
RUN python -m venv /opt/linezono \
 && /opt/linezono/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/linezono /opt/linezono
ENV PATH=/opt/linezono/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/linezono \
    LINEZONO_HOST=0.0.0.0 \
    LINEZONO_DATA_DIR=/data
RUN useradd --system --uid 10001 --user-group linezono \
 && install -d -o linezono -g linezono /var/cache/linezono /data
USER 10001
WORKDIR /data
# The kernels are compiled for this processor. On another kind they compile again, before /readyz is 200.
RUN python -c "import lzcore; lzcore.warm_up()"
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["linezono"]
CMD ["serve"]
