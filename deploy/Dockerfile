# Build from the repository's root: docker build -f deploy/Dockerfile -t gts-gateway:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    GTS_VENDOR_OPENSSL=1 cargo build --profile dist --locked --bin gts-gateway \
    && deploy/image-root.sh target/dist/gts-gateway /out

FROM scratch
COPY --from=build /out /
USER 65532:65532
WORKDIR /etc/gts-gateway
EXPOSE 8080 9464
ENTRYPOINT ["/usr/local/bin/gts-gateway"]
CMD ["run"]
