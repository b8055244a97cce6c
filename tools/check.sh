#!/bin/sh
# Installs what the tests need, then runs the linters, the type checker and every test.
set -eu
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin

# Each command or file that the tests use, with the Debian package that has it.
needed='cc:gcc readelf:binutils git:git ip:iproute2 ping:iputils-ping iperf3:iperf3 nft:nftables
  iptables-legacy:iptables ethtool:ethtool
  unshare:util-linux nsenter:util-linux mount:mount clang-format:clang-format /usr/include/linux/if_tun.h:libc6-dev
  clang:clang /usr/share/doc/libclang-rt-14-dev:libclang-rt-14-dev
  xz:xz-utils make:make shellcheck:shellcheck groff:groff-base tmux:tmux signify-openbsd:signify-openbsd
  systemd-analyze:systemd ssh:openssh-client dropbear:dropbear-bin openssl:openssl
  /usr/lib/x86_64-linux-gnu/faketime:libfaketime curl:curl dig:bind9-dnsutils dnsmasq:dnsmasq-base
  aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu arm-linux-gnueabihf-gcc:gcc-arm-linux-gnueabihf
  /usr/aarch64-linux-gnu/include/stdio.h:libc6-dev-arm64-cross
  /usr/arm-linux-gnueabihf/include/stdio.h:libc6-dev-armhf-cross
  /usr/aarch64-linux-gnu/lib/libstdc++.so.6:libstdc++6-arm64-cross
  /usr/arm-linux-gnueabihf/lib/libstdc++.so.6:libstdc++6-armhf-cross
  /usr/arm-linux-gnueabihf/lib/libatomic.so.1:libatomic1-armhf-cross
  /usr/lib/x86_64-linux-gnu/libatomic.so.1:libatomic1
  qemu-aarch64:qemu-user qemu-system-x86_64:qemu-system-x86 qemu-system-mipsel:qemu-system-mips
  /usr/share/doc/busybox-static:busybox-static mksquashfs:squashfs-tools mke2fs:e2fsprogs
  mkfs.fat:dosfstools mcopy:mtools syslinux:syslinux /usr/lib/syslinux/mbr:syslinux-common
  /usr/lib/systemd/boot/efi/systemd-bootx64.efi:systemd-boot-efi'

missing=
for pair in $needed; do
  [ -e "${pair%%:*}" ] || command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair#*:}"
done

if [ -n "$missing" ]; then
  if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "The tests need these packages (by their Debian names):$missing" >&2
    exit 1
  fi
  apt-get update -qq
  # shellcheck disable=SC2086
  DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing
fi

sh tools/test-inputs.sh &
fetching=$!
trap 'kill $fetching 2>/dev/null' EXIT
if [ -n "$(find node_modules/.package-lock.json -newer package-lock.json 2>/dev/null)" ]; then
  npm run --silent build
else
  # This builds too.
  npm ci
fi
clang-format --dry-run --Werror targets/native/*.[ch] targets/native/*/*.[ch] test/fuzz/forwarder/*.[ch]
grep -rl --exclude=Makefile '^#!/bin/' .ci examples firmware/files test/support/*.sh tools/*.sh tools/build/*.sh | xargs shellcheck
wait $fetching
trap - EXIT

# These two are slow, so they take what time the tests leave.
nice -n 10 sh -c 'npm run --silent types && npm run --silent lint' &
checking=$!
status=0
npm run --silent test:only || status=1
if ! wait $checking; then
  echo 'The type checker or the linter failed: see above.' >&2
  status=1
fi
exit $status
