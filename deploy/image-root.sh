#!/usr/bin/env bash
# Usage: image-root.sh BINARY FOLDER
# Lays out the image's whole file system. librdkafka, OpenSSL and SQLite are linked into the binary,
# so it needs only the C runtime and the CA certificates.
set -euo pipefail
binary=$1 root=$2

install -D -s "$binary" "$root/usr/local/bin/gts-gateway"
ldd "$binary" | grep -o '/[^ ]*' | while read -r library; do
    install -D "$library" "$root$library"
done
install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/ca-certificates.crt"
install -d "$root/etc/gts-gateway"
install -d -m 1777 "$root/tmp"
install -d -o 65532 -g 65532 "$root/var/lib/gts-gateway"
echo 'gts-gateway:x:65532:65532::/var/lib/gts-gateway:' >"$root/etc/passwd"
