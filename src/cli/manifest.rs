//! The settings that `backtest --scaler` takes from a manifest.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, anyhow, bail, ensure};
use serde_json::{Value, json};

use crate::{
    api::{PredictiveScalerSpec, dropped_field, yaml},
    series::Span,
};

const LARGEST: u64 = 4 << 20;

pub struct Manifest {
    pub spec: PredictiveScalerSpec,
    pub hpa: HpaSettings,
}

/// What a HorizontalPodAutoscaler in the same file says.
#[derive(Default)]
pub struct HpaSettings {
    pub target_percent: Option<u32>,
    pub min: Option<u32>,
    pub window: Option<Span>,
}

impl Manifest {
    /// The defaults of the resource, with no upper bound.
    pub fn unbounded() -> anyhow::Result<Self> {
        Ok(Self { spec: serde_json::from_value(json!({"maxReplicas": i32::MAX}))?, hpa: HpaSettings::default() })
    }

    pub fn read(path: &Path) -> anyhow::Result<Self> {
        Self::read_file(path).with_context(|| format!("cannot use {}", path.display()))
    }

    fn read_file(path: &Path) -> anyhow::Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)?.take(LARGEST + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= LARGEST, "it is larger than {} MiB, so it is hardly a manifest", LARGEST >> 20);
        let text = encoding_rs::UTF_8.decode(&bytes).0;
        let documents = yaml::documents(&text)?;
        let of_kind = |kind: &'static str| objects(&documents).filter(move |object| object.value["kind"] == kind);
        let scalers: Vec<Object<'_>> = of_kind("PredictiveScaler").collect();
        ensure!(scalers.len() == 1, "it has {} PredictiveScalers, and must have one", scalers.len());
        let hpa = of_kind("HorizontalPodAutoscaler").next().map(|hpa| hpa_settings(&hpa.value["spec"]));
        Ok(Self { spec: scalers[0].spec(&text)?, hpa: hpa.unwrap_or_default() })
    }
}

/// An object, and where it stands in the manifest.
struct Object<'a> {
    value: &'a Value,
    document: usize,
    path: Vec<String>,
}

fn objects(documents: &[Value]) -> impl Iterator<Item = Object<'_>> {
    documents.iter().filter(|value| value.is_object()).enumerate().flat_map(|(document, value)| {
        let item =
            |(index, value): (usize, _)| Object { value, document, path: vec!["items".into(), index.to_string()] };
        match value["items"].as_array() {
            Some(items) => items.iter().enumerate().map(item).collect(),
            None => vec![Object { value, document, path: Vec::new() }],
        }
    })
}

impl Object<'_> {
    fn spec(&self, text: &str) -> anyhow::Result<PredictiveScalerSpec> {
        let root = [self.path.as_slice(), &["spec".to_owned()]].concat();
        let place = |is_sought: &dyn Fn(&[String]) -> bool| {
            let line =
                yaml::line_of(text, self.document, |path| path.strip_prefix(root.as_slice()).is_some_and(is_sought));
            line.map_or_else(String::new, |line| format!("line {line}: "))
        };
        let written = &self.value["spec"];
        let spec: PredictiveScalerSpec = serde_path_to_error::deserialize(written).map_err(|error| {
            let steps: Vec<String> = error.path().iter().map(|step| step.to_string().replace(['[', ']'], "")).collect();
            let field = if steps.is_empty() { "spec".to_owned() } else { format!("spec.{}", error.path()) };
            anyhow!("{}{field}: {}", place(&|path| path == steps), in_plain_words(error.inner()))
        })?;
        // The API server would refuse a misspelt field, where a backtest would quietly use the default.
        if let Some(field) = dropped_field(written, &json!(spec)) {
            let place = place(&|path| path.last().is_some_and(|last| last == field));
            bail!("{place}its spec has the unknown field {field:?}; check the spelling");
        }
        Ok(spec)
    }
}

fn in_plain_words(error: &serde_json::Error) -> String {
    error.to_string().replace("expected i32", "expected a whole number").replace("expected f64", "expected a number")
}

fn hpa_settings(spec: &Value) -> HpaSettings {
    let count = |value: &Value| u32::try_from(value.as_u64()?).ok();
    let targets =
        spec["metrics"].as_array().into_iter().flatten().flat_map(|metric| {
            ["resource", "containerResource"].map(|kind| &metric[kind]["target"]["averageUtilization"])
        });
    HpaSettings {
        target_percent: targets
            .chain([&spec["targetCPUUtilizationPercentage"]])
            .find_map(count)
            .filter(|percent| *percent > 0),
        min: count(&spec["minReplicas"]),
        window: count(&spec["behavior"]["scaleDown"]["stabilizationWindowSeconds"])
            .map(|seconds| Span::seconds(seconds.into())),
    }
}
