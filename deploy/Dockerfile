# From the top of the repository: docker build --file deploy/Dockerfile --tag sealgate .

FROM rust:1.95-bookworm AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        libclang-dev libpq-dev libssl-dev libxml2-dev libxmlsec1-dev pkg-config
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates libpq5 libxmlsec1-openssl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /var/lib/sealgate sealgate \
    && install -d -o sealgate -g sealgate -m 700 /var/lib/sealgate
COPY --from=build /source/target/release/sealgate /usr/bin/sealgate
USER 10001:10001
WORKDIR /var/lib/sealgate
ENV SEALGATE_DATA_DIR=/var/lib/sealgate SEALGATE_LISTEN=0.0.0.0:8080
VOLUME /var/lib/sealgate
EXPOSE 8080
ENTRYPOINT ["sealgate"]
CMD ["serve"]
