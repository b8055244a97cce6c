#!/bin/sh
# Boots this machine's systemd as PID 1, on a throwaway copy of its root, with only the journal.
# usage: unshare --pid --fork --mount --uts --ipc --cgroup systemd-boot.sh FOLDER CGROUP NODE
# The caller gives it a network namespace, and removes the cgroup afterwards.
set -eu
[ $$ = 1 ] || { echo 'this must be the first process of a new PID namespace' >&2; exit 1; }
folder=$1 cgroup=$2 node=$3
root=$folder/root

mount -t tmpfs systemd "$folder"
mkdir "$folder/upper" "$folder/work" "$folder/cgroups" "$root"
mount -t overlay -o "lowerdir=/,upperdir=$folder/upper,workdir=$folder/work" systemd "$root"
mount -t cgroup2 systemd "$folder/cgroups"
mkdir "$folder/cgroups/$cgroup"
echo 0 >"$folder/cgroups/$cgroup/cgroup.procs"
cd "$root"

# Of the kernel's settings, only two that belong to our namespaces can be written.
mount -t proc proc proc
mount --bind proc/sys proc/sys
mount --bind proc/sys/net proc/sys/net
mount --bind proc/sys/kernel/shmmni proc/sys/kernel/shmmni
mount -o remount,bind,ro proc/sys
mount -t sysfs -o ro sysfs sys

for place in dev run tmp; do mount -t tmpfs -o mode=755 systemd $place; done
mkdir dev/net
mknod -m 666 dev/null c 1 3
mknod -m 666 dev/zero c 1 5
mknod -m 666 dev/random c 1 8
mknod -m 666 dev/urandom c 1 9
mknod -m 600 dev/net/tun c 10 200
: >dev/console

# None of the machine's own units may start.
rm -rf etc/systemd/system/* lib/systemd/system/*.wants lib/systemd/system-generators \
  usr/local/lib/systemd etc/fstab etc/machine-id usr/sbin/policy-rc.d var/log/journal \
  etc/config/weft etc/weft var/lib/weft
: >etc/machine-id
printf '[Unit]\nWants=systemd-journald.service\n' >etc/systemd/system/test.target
mkdir -p etc/systemd/journald.conf.d
printf '[Journal]\nReadKMsg=no\nAudit=no\n' >etc/systemd/journald.conf.d/test.conf
ln -sf /dev/null etc/systemd/system/systemd-journald-audit.socket
rm -f usr/local/bin/node
cp "$node" usr/local/bin/node

mkdir old-root
pivot_root . old-root
umount --lazy /old-root
exec unshare --cgroup sh -c '
  mount -t cgroup2 systemd /sys/fs/cgroup &&
  exec env -i container=weft-test \
    setpriv --bounding-set=-sys_module,-sys_time,-sys_boot,-sys_rawio,-syslog,-audit_control \
    /lib/systemd/systemd --unit=test.target'
