# docker build --build-arg VERSION="$(packaging/version.sh)" -t rfid-edge .

# Any image with Go, sh, mkdir and CA roots. It runs natively and cross-builds.
ARG BUILDER=golang:1.26

FROM --platform=$BUILDPLATFORM ${BUILDER} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG TARGETVARIANT
ARG VERSION
RUN if [ "$TARGETARCH" = arm ]; then export GOARM="${TARGETVARIANT#v}"; fi && \
    CGO_ENABLED=0 GOOS=linux GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /image/usr/bin/rfid-edge ./cmd/rfid-edge
RUN mkdir -p /image/etc /empty && mkdir -m 1777 /image/tmp && \
    echo 'rfid-edge:x:65532:65532::/var/lib/rfid-edge:/sbin/nologin' >/image/etc/passwd && \
    echo 'rfid-edge:x:65532:' >/image/etc/group

FROM scratch
COPY --from=build /image/ /
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /empty /var/lib/rfid-edge
USER 65532:65532
# The page is on every interface of the container, or no port could be published.
ENV PATH=/usr/bin STATE_DIRECTORY=/var/lib/rfid-edge RFID_HTTP=:9180
VOLUME /var/lib/rfid-edge
EXPOSE 9180
# Salvaging a damaged buffer can take minutes on an SD card.
HEALTHCHECK --interval=30s --timeout=10s --start-period=15m CMD ["rfid-edge", "status"]
ENTRYPOINT ["rfid-edge"]
CMD ["run"]
