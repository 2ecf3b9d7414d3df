//! What a container has been told about its own size. It goes on believing that, whatever it is given.

use k8s_openapi::api::core::v1 as core;

use crate::api::Resource;

/// A JVM with no flag for its heap takes this share of its limit.
const DEFAULT_HEAP: f64 = 0.25;
const MEBIBYTE: f64 = (1 << 20) as f64;

#[derive(Clone, Copy, Default)]
pub struct Configuration {
    /// For CPU and for memory: whether the downward API tells it its request, and its limit.
    pub reads_request: [bool; 2],
    pub reads_limit: [bool; 2],
    /// In bytes: what its runtime may fill before it collects, or 0.
    pub heap: f64,
}

impl Configuration {
    pub fn of(container: &core::Container, pod: &core::PodSpec, memory_limit: Option<f64>) -> Self {
        let reads = |side: &str| {
            let is_read = |resource: Resource| {
                let is_it = |field: &str| field.split_once('.') == Some((side, resource.name()));
                downward_fields(pod).any(|(name, field)| name == container.name && is_it(field))
            };
            [Resource::Cpu, Resource::Memory].map(is_read)
        };
        Self { reads_request: reads("requests"), reads_limit: reads("limits"), heap: heap(container, memory_limit) }
    }
}

/// The fields that are read through the downward API, each with the name of the container that it is about.
fn downward_fields(pod: &core::PodSpec) -> impl Iterator<Item = (&str, &str)> {
    let in_variables = pod.containers.iter().chain(pod.init_containers.iter().flatten()).flat_map(|container| {
        let fields =
            container.env.iter().flatten().filter_map(|it| it.value_from.as_ref()?.resource_field_ref.as_ref());
        fields.map(|field| (field.container_name.as_deref().unwrap_or(&container.name), field.resource.as_str()))
    });
    let files = pod.volumes.iter().flatten().flat_map(|volume| {
        let projected = volume.projected.iter().flat_map(|it| it.sources.iter().flatten());
        let projected = projected.filter_map(|source| source.downward_api.as_ref()?.items.as_ref());
        volume.downward_api.iter().filter_map(|it| it.items.as_ref()).chain(projected).flatten()
    });
    let in_files = files.filter_map(|file| file.resource_field_ref.as_ref());
    in_variables.chain(in_files.filter_map(|field| Some((field.container_name.as_deref()?, field.resource.as_str()))))
}

/// The heap of a JVM, Node.js or Go, by the command and the variables in the spec.
fn heap(container: &core::Container, limit: Option<f64>) -> f64 {
    let variables = || container.env.iter().flatten().filter_map(|it| Some((it.name.as_str(), it.value.as_deref()?)));
    let command = container.command.iter().chain(&container.args).flatten().map(String::as_str);
    let words: Vec<&str> = command.chain(variables().map(|(_, value)| value)).flat_map(str::split_whitespace).collect();
    let of_flag = |word: &&str| {
        let after = |flags: &[&str]| flags.iter().find_map(|flag| word.trim_matches(['"', '\'']).strip_prefix(flag));
        let number = |flags: &[&str]| after(flags)?.parse::<f64>().ok();
        let share = || Some(limit? * number(&["-XX:MaxRAMPercentage="])? / 100.0);
        let of_node = || Some(MEBIBYTE * number(&["--max-old-space-size=", "--max_old_space_size="])?);
        after(&["-Xmx", "-Xms", "-XX:MaxHeapSize="]).and_then(bytes).or_else(share).or_else(of_node)
    };
    let of_go = variables().filter(|(name, _)| *name == "GOMEMLIMIT").filter_map(|(_, value)| bytes(value));
    let is_java = words.iter().any(|word| word.rsplit('/').next() == Some("java"))
        || variables().any(|(name, _)| name.starts_with("JAVA_") || name == "JDK_JAVA_OPTIONS");
    let by_default = if is_java { DEFAULT_HEAP * limit.unwrap_or(0.0) } else { 0.0 };
    words
        .iter()
        .filter_map(of_flag)
        .chain(of_go)
        .filter(|bytes| bytes.is_finite())
        .reduce(f64::max)
        .unwrap_or(by_default)
}

/// Such as a JVM's `2g` or Go's `512MiB`, both of which count in powers of 1,024.
fn bytes(text: &str) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = unit.chars().next().map_or(Some(0), |unit| "bkmgt".find(unit.to_ascii_lowercase()))?;
    Some(number.parse::<f64>().ok()? * 1_024_f64.powi(power as i32))
}
