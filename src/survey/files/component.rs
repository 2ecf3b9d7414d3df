//! The Kustomize component that lists a folder's patches, and the post-renderer that applies it to a Helm release.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Folder, Plan};
use crate::{
    api::{TargetRef, yaml},
    survey::Row,
    text::FileName,
};

const KUSTOMIZATION: &str = "kustomization.yaml";
const HELM_FILES: [(&str, &str); 2] =
    [("helm/plugin.yaml", include_str!("plugin.yaml")), ("helm/post-render.sh", include_str!("post-render.sh"))];

pub struct Component {
    /// The target of each patch, by its file.
    targets: BTreeMap<String, Value>,
    namesakes: Vec<String>,
}

impl Component {
    /// A narrower survey leaves the other patches listed.
    pub fn read(earlier: &Folder) -> Self {
        let old: Value = earlier.get(KUSTOMIZATION).and_then(|text| yaml::read(text).ok()).unwrap_or_default();
        let entry = |entry: &Value| Some((entry["path"].as_str()?.to_owned(), entry["target"].clone()));
        let targets = old["patches"].as_array().into_iter().flatten().filter_map(entry).collect();
        Self { targets, namesakes: Vec::new() }
    }

    /// Kustomize applies a component before it sets the namespace, and until then takes an object for one of `default`.
    /// That could be a namesake's too. A target that matches nothing is no error, so any overlay can take the component.
    pub fn add(&mut self, file: &FileName, row: &Row, object: &TargetRef, rows: &[Row]) {
        let has_namesake =
            rows.iter().any(|it| (&it.kind, &it.name) == (&row.kind, &row.name) && it.namespace != row.namespace);
        let namespace = if has_namesake { row.namespace.clone() } else { format!("{}|default", row.namespace) };
        let (group, version) = object.api_version.split_once('/').unwrap_or_default();
        let name = object.name.replace('.', "[.]");
        let target =
            json!({"group": group, "version": version, "kind": object.kind, "name": name, "namespace": namespace});
        self.targets.insert(file.as_str().to_owned(), target);
        self.namesakes.extend(has_namesake.then(|| row.workload.id()));
    }

    pub fn write(mut self, plan: &mut Plan, earlier: &Folder, rows: &[Row]) -> anyhow::Result<()> {
        self.targets.retain(|file, _| {
            plan.files.contains_key(file) || (earlier.contains_key(file) && !plan.stale.contains(file))
        });
        let patches: Vec<Value> =
            self.targets.iter().map(|(file, target)| json!({"path": file, "target": target})).collect();
        let component =
            json!({"apiVersion": "kustomize.config.k8s.io/v1alpha1", "kind": "Component", "patches": patches});
        plan.files.insert(KUSTOMIZATION.to_owned(), yaml::write(&component)?);
        if rows.iter().any(|row| row.helm_release.is_some() && row.advice.has_patch()) {
            plan.files.extend(HELM_FILES.map(|(name, text)| (name.to_owned(), text.to_owned())));
        }
        plan.warnings.extend(self.namesakes.first().map(|first| {
            format!("Workloads such as {first} have a namesake in another namespace, so their patches apply only to manifests that state the namespace. For an overlay or a Helm release that sets it, survey with --namespace into a folder of its own.")
        }));
        Ok(())
    }
}
