FROM rust:1.95-trixie AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock README.md ./
# Cargo wants to see every target that the manifest names.
COPY benches benches
COPY examples examples
COPY src src
RUN cargo install --locked --profile dist --path . --root /installed

# `make image` follows this stage without Docker, but for its base and its RUN step.
FROM debian:trixie-slim
# Mesa drives AMD and Intel GPUs. NVIDIA's runtime mounts its own Vulkan driver, which needs EGL and Xext.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates libegl1 libvulkan1 libxext6 mesa-vulkan-drivers \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /installed/bin/foresail /usr/local/bin/foresail
# Mesa's device selection looks for a display, and complains in the log when there is none.
ENV NODEVICE_SELECT=1 NVIDIA_DRIVER_CAPABILITIES=graphics,utility
USER 65532:65532
ENTRYPOINT ["foresail"]
CMD ["run"]
