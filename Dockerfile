FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY tickwise /src/tickwise
COPY service /src/service
COPY workers /src/workers
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && useradd --uid 10001 --no-create-home tickwise \
    && install --directory --owner tickwise /data /var/cache/tickwise

# Inside a container the service must listen on every interface, so it starts only if given TICKWISE_API_KEYS.
ENV TICKWISE_HOST=0.0.0.0
ENV TICKWISE_PORT=8000
ENV TICKWISE_DATA_DIR=/data
ENV TICKWISE_CACHE_DIR=/var/cache/tickwise
USER 10001

# Kernels are compiled for the processor that builds the image. Another kind compiles its own at first start.
RUN ["python", "-m", "tickwise.precompile"]

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=90s CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['TICKWISE_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["tickwise", "serve"]
