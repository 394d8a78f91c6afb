# The full image has a compiler, for platforms on which a dependency has no wheel.
FROM python:3.11-bookworm AS build
COPY . /source
# A pod cannot install extras. The wheel's own compiled loops would suit only the builder's processor.
RUN python -m venv /opt/hawkeswatch \
    && HATCH_BUILD_NO_HOOKS=true /opt/hawkeswatch/bin/pip install --no-cache-dir '/source[registry,otlp,msk]'
# The loops are stored beside the installed source, where a read-only pod finds them.
RUN /opt/hawkeswatch/bin/python -m app.ahead --portable

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/hawkeswatch hawkeswatch
COPY --from=build /opt/hawkeswatch /opt/hawkeswatch

# Only /tmp and /var/lib/hawkeswatch need to be writable. NUMBA_CACHE_DIR is for a loop that the image lacks.
ENV PATH=/opt/hawkeswatch/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/tmp/numba \
    HAWKESWATCH_WORKER_HOST=0.0.0.0 \
    HAWKESWATCH_WORKER_DATA_DIR=/var/lib/hawkeswatch/data
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/hawkeswatch
EXPOSE 8066

ENTRYPOINT ["hawkeswatch"]
CMD ["worker", "--config", "/etc/hawkeswatch/settings.yaml"]
