# From the repository's root: docker build -f docker/Dockerfile -t wavesum .
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN go build -trimpath -ldflags='-s -w' -o /out/wavesum ./cmd/wavesum

# The SQL parser is C, so the binary needs the same libc.
FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin wavesum \
    && install -d -o wavesum -g wavesum -m 700 /var/lib/wavesum
COPY --from=build /out/wavesum /usr/local/bin/wavesum
USER 10001:10001
ENV WAVESUM_LISTEN=0.0.0.0:6543 WAVESUM_HTTP=127.0.0.1:8080
EXPOSE 6543
HEALTHCHECK --interval=10s --timeout=3s CMD curl -fsS "http://127.0.0.1:${WAVESUM_HTTP##*:}/healthz" || exit 1
ENTRYPOINT ["wavesum"]
CMD ["serve"]
