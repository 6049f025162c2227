# The peers' image, built from source. It is for hosts whose own gossiplab cannot run in their
# engine, such as macOS; elsewhere gossiplab makes the image by itself.
#
#   docker build -f docker/Dockerfile -t gossiplab .
#   gossiplab up split-brain --backend docker --image gossiplab
ARG BUILD_IMAGE=rust:1-bookworm
ARG RUN_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin gossiplab

FROM ${RUN_IMAGE}
COPY --from=build /source/target/release/gossiplab /gossiplab
ENTRYPOINT ["/gossiplab"]
