//! What a real node could change on the machine, or leave behind.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use serde_json::Value;

/// Those that a kubelet, kube-proxy or the bridge plugin would change.
const KERNEL_SETTINGS: [&str; 12] = [
    "vm/overcommit_memory",
    "vm/panic_on_oom",
    "kernel/panic",
    "kernel/panic_on_oops",
    "kernel/hostname",
    "kernel/keys/root_maxkeys",
    "kernel/keys/root_maxbytes",
    "net/ipv4/ip_forward",
    "net/ipv4/conf/all/route_localnet",
    "net/netfilter/nf_conntrack_max",
    "net/netfilter/nf_conntrack_tcp_timeout_established",
    "net/netfilter/nf_conntrack_tcp_timeout_close_wait",
];

/// Where they and containerd write when they are left alone.
const USUAL_FOLDERS: [&str; 15] = [
    "/etc/cni",
    "/opt/containerd",
    "/run/containerd",
    "/run/mount",
    "/run/netns",
    "/usr/libexec/kubernetes",
    "/var/lib/cni",
    "/var/lib/containerd",
    "/var/lib/kubelet",
    "/var/log/containers",
    "/var/log/pods",
    "/sys/fs/cgroup/kubepods",
    "/sys/fs/cgroup/cpu/kubepods",
    "/sys/fs/cgroup/memory/kubepods",
    "/sys/class/net",
];

#[derive(Debug, PartialEq)]
pub struct Machine {
    kernel_settings: BTreeMap<&'static str, Option<String>>,
    folders: BTreeMap<&'static str, Option<BTreeSet<PathBuf>>>,
    mounts: String,
}

impl Machine {
    pub fn observe() -> Self {
        let setting = |name| (name, fs::read_to_string(Path::new("/proc/sys").join(name)).ok());
        Self {
            kernel_settings: KERNEL_SETTINGS.map(setting).into(),
            folders: USUAL_FOLDERS.map(|folder| (folder, entries(folder))).into(),
            mounts: fs::read_to_string("/proc/self/mountinfo").unwrap(),
        }
    }
}

/// What a running node consists of.
pub struct NodeTraces {
    dir: PathBuf,
    cgroups: Vec<PathBuf>,
    /// Every process of the node is in one of these, and its mounts and its network last only as long as they do.
    namespaces: BTreeSet<PathBuf>,
}

impl NodeTraces {
    /// The node must be running a pod.
    pub fn find(dir: &Path) -> Self {
        let record: Value = serde_json::from_slice(&fs::read(dir.join("cgroups.json")).unwrap()).unwrap();
        let cgroups: Vec<PathBuf> = serde_json::from_value(record["Children"].clone()).unwrap();
        let with_pods = cgroups.iter().find(|cgroup| cgroup.join("kubepods").exists());
        let with_pods = with_pods.expect("the pods are outside the node's cgroups");
        assert!(!processes_under(&with_pods.join("kubepods")).is_empty(), "no pod is running");

        let namespaces: BTreeSet<_> = processes_under(with_pods).iter().flat_map(|pid| namespaces_of(pid)).collect();
        assert!(namespaces.is_disjoint(&namespaces_of("self")), "the node shares a namespace with the machine");
        Self { dir: dir.to_owned(), cgroups, namespaces }
    }

    pub fn survivors(&self) -> Vec<String> {
        let names = entries("/proc").unwrap().into_iter().map(|name| name.display().to_string());
        names.filter(|pid| !namespaces_of(pid).is_disjoint(&self.namespaces)).collect()
    }

    #[track_caller]
    pub fn assert_gone(&self) {
        assert_eq!(self.survivors(), [""; 0], "processes are left");
        for path in self.cgroups.iter().chain([&self.dir, &self.dir.with_extension("log")]) {
            assert!(!path.exists(), "{} is left", path.display());
        }
    }
}

fn entries(folder: impl AsRef<Path>) -> Option<BTreeSet<PathBuf>> {
    Some(fs::read_dir(folder).ok()?.flatten().map(|entry| entry.file_name().into()).collect())
}

fn processes_under(cgroup: &Path) -> Vec<String> {
    let own = fs::read_to_string(cgroup.join("cgroup.procs")).unwrap_or_default();
    let mut pids: Vec<String> = own.lines().map(str::to_owned).collect();
    for name in entries(cgroup).unwrap_or_default() {
        pids.extend(processes_under(&cgroup.join(name)));
    }
    pids
}

fn namespaces_of(pid: &str) -> BTreeSet<PathBuf> {
    let identity = |kind| fs::read_link(format!("/proc/{pid}/ns/{kind}")).ok();
    ["net", "mnt", "cgroup", "pid_for_children"].into_iter().filter_map(identity).collect()
}
