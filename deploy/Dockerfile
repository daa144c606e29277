# From the repository's root: docker build -f deploy/Dockerfile -t nigh .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/target/release/nigh /usr/local/bin/nigh
RUN install -d -o 10001 -g 10001 /var/lib/nigh
USER 10001:10001
# It refuses this address without NIGH_API_KEY_FILE, client certificates or NIGH_ALLOW_ANONYMOUS.
ENV NIGH_DATA_DIR=/var/lib/nigh NIGH_LISTEN=0.0.0.0:50051
VOLUME /var/lib/nigh
EXPOSE 50051
HEALTHCHECK --interval=10s --start-period=10m CMD ["nigh", "health"]
ENTRYPOINT ["nigh"]
CMD ["serve"]
