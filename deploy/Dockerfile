# One image for every service. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t stowatt:0.1.0 .

# The full image has the compiler that Faust needs on ARM.
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY shared shared
COPY services services
RUN python -m venv /opt/stowatt && /opt/stowatt/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-create-home stowatt \
    && install -d -o stowatt /var/cache/stowatt /var/lib/stowatt/history
COPY --from=build /opt/stowatt /opt/stowatt
ENV PATH=/opt/stowatt/bin:$PATH
# numba keeps the compiled solver here. This, /tmp and the history are all that is written.
ENV XDG_CACHE_HOME=/var/cache/stowatt
# The gateway and accounting share a volume here, unless it is set to an s3:// URL.
ENV STOWATT_HISTORY=/var/lib/stowatt/history
# A container sees all of its host's cores, and would start a thread for each.
ENV OPENBLAS_NUM_THREADS=1
USER 10001
EXPOSE 8000 8100
ENTRYPOINT ["stowatt"]
CMD ["up"]
