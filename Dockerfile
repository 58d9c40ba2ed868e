# docker build -t wane .
# docker run -p 7070:7070 -p 6379:6379 -e WANE_ADMIN_TOKEN -e WANE_DATA_TOKEN -v wane:/var/lib/wane wane
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin wane

FROM debian:bookworm-slim
# The roots are for a cluster whose Redis has TLS.
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates curl && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 wane && install -d -o wane -g wane -m 700 /var/lib/wane
COPY --from=build /source/target/release/wane /usr/local/bin/wane
USER 10001
VOLUME /var/lib/wane
EXPOSE 7070 6379
# Liveness only: a restart does not mend a disk or a cluster. The second try is for a server with TLS.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
  CMD curl -fs --noproxy '*' http://127.0.0.1:7070/healthz || curl -fsSk --noproxy '*' https://127.0.0.1:7070/healthz
# Arguments to `docker run` add flags, such as `--config /etc/wane.toml`.
ENTRYPOINT ["wane", "serve", "--http", "0.0.0.0:7070", "--resp", "0.0.0.0:6379", "--data-dir", "/var/lib/wane"]
