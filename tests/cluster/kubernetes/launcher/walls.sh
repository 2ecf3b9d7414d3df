#!/usr/bin/env bash
# Furnishes the real node's new namespaces, then runs the given command in them. The launcher embeds this script.
set -euo pipefail

if [ $$ != 1 ]; then
  echo "walls.sh changes mounts, so it runs only as the first process of new namespaces" >&2
  exit 2
fi

mount_files() {
  # Without --no-mtab, mount would make a folder in the machine's /run.
  for folder in /run /var/lib /var/log; do
    mount --no-mtab --types tmpfs --options mode=755 tmpfs "$folder"
  done
}

mount_cgroups() {
  umount --lazy /sys
  mount --types sysfs --options ro sysfs /sys
  if [ -z "$CGROUP_V1_HIERARCHIES" ]; then
    mount --types cgroup2 cgroup2 /sys/fs/cgroup
    # A cgroup that holds processes cannot give controllers to its children.
    mkdir /sys/fs/cgroup/init
    while read -r pid; do
      if [ "$pid" != 0 ]; then echo "$pid" >/sys/fs/cgroup/init/cgroup.procs; fi
    done </sys/fs/cgroup/cgroup.procs
    return
  fi
  mount --types tmpfs tmpfs /sys/fs/cgroup
  for hierarchy in $CGROUP_V1_HIERARCHIES; do
    folder=/sys/fs/cgroup/${hierarchy#name=}
    mkdir "$folder"
    mount --types cgroup --options "${hierarchy/#name=/none,name=}" cgroup "$folder"
  done
}

# The kubelet insists on these values. It is shown them, and the machine keeps its own.
mask_kernel_settings() {
  mount --bind --options ro /proc/sys /proc/sys
  # These belong to the network namespace.
  mount --bind /proc/sys/net /proc/sys/net
  mount --options remount,bind,rw /proc/sys/net
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    mask=$(mktemp --tmpdir=/run)
    echo "${setting#*=}" >"$mask"
    mount --bind "$mask" "/proc/sys/${setting%=*}"
  done
}

make_network() {
  ip link set lo up
  # Without an address of its own, a bridge takes that of a pod, and changes it as pods come and go.
  ip link add pods address 02:00:00:00:00:01 type bridge
  ip address add "$NODE_ADDRESS/16" dev pods
  ip link set pods up
  ip route add "$SERVICE_RANGE" dev pods
}

mount_files
mount_cgroups
mask_kernel_settings
make_network
# The kubelet needs shared mounts. They were made private first, so they are shared with nothing outside.
mount --make-rshared /

# The shell stays as the first process, to reap orphans. When it ends, the kernel ends all the others.
"$@" &
wait $!
