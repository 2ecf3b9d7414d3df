//! The files that a survey writes, and what becomes of those that an earlier one left in the same folder. No I/O.
//!
//! Each file ends in a checksum, which tells whether someone has edited it since.

mod component;
mod manifests;
mod patches;

use std::collections::{BTreeMap, BTreeSet};

pub use manifests::manifests;
pub use patches::patches;

use super::{Findings, Terms};
use crate::text::FileName;

const SEAL: &str = "# Written by foresail survey, with the checksum ";

/// The text of each file, by its path in the folder.
pub type Folder = BTreeMap<String, String>;

/// What the folder should hold now.
#[derive(Default)]
pub struct Plan {
    files: Folder,
    /// The files whose advice no longer holds, and is not in force.
    stale: BTreeSet<String>,
    pub warnings: Vec<String>,
}

#[derive(Debug, PartialEq)]
pub enum Step {
    Write { name: String, text: String },
    Delete { name: String },
    Rename { name: String, to: String },
}

impl Plan {
    /// Marks the files of objects that have gone. Only a survey that has seen all of a namespace knows them.
    fn retire_others(&mut self, earlier: &Folder, known: &BTreeSet<String>, findings: &Findings, terms: &Terms) {
        let is_surveyed =
            |name: &str| terms.namespace.as_deref().is_none_or(|only| name.split('.').next() == Some(only));
        let is_whole = !findings.is_partial && !terms.has_selector;
        let gone = earlier.iter().filter(|(name, text)| is_whole && text.contains(SEAL) && is_surveyed(name));
        let gone = gone.map(|(name, _)| name).filter(|name| name.matches('.').count() > 1 && !name.contains('/'));
        self.stale.extend(gone.filter(|name| !known.contains(*name) && !self.files.contains_key(*name)).cloned());
    }

    /// No edit is lost. Neither kubectl nor Kustomize reads a file with one of the endings that are added.
    pub fn steps(&mut self, earlier: &Folder) -> Vec<Step> {
        let mut steps = Vec::new();
        for (name, text) in &self.files {
            let seal = format!("{SEAL}{:08x}", checksum(text));
            let name = match earlier.get(name) {
                Some(old) if old.contains(&seal) => continue,
                Some(old) if is_edited(old) => {
                    self.warnings.push(format!("{name} has been edited, so the new advice is in {name}.new."));
                    format!("{name}.new")
                }
                _ => name.clone(),
            };
            steps.push(Step::Write { name, text: format!("{text}{seal}\n") });
        }
        for (name, old) in earlier.iter().filter(|(name, _)| self.stale.contains(*name)) {
            let (name, to) = (name.clone(), format!("{name}.withdrawn"));
            if is_edited(old) {
                self.warnings.push(format!("{name} is no longer advised, and has been edited, so it is now {to}."));
                steps.push(Step::Rename { name, to });
            } else {
                steps.push(Step::Delete { name });
            }
        }
        steps
    }
}

fn file_name(namespace: &str, stem: &str) -> FileName {
    FileName::new(&format!("{namespace}.{stem}"), "yaml")
}

/// Git may have changed the ends of the lines.
fn checksum(text: &str) -> u32 {
    crc32fast::hash(text.lines().filter(|line| !line.starts_with(SEAL)).collect::<Vec<_>>().join("\n").as_bytes())
}

fn is_edited(text: &str) -> bool {
    !text.contains(&format!("{SEAL}{:08x}", checksum(text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steps(advice: Option<&str>, earlier: Option<&str>) -> Vec<Step> {
        let folder = |text: Option<&str>| text.map(|text| ("a.yaml".to_owned(), text.to_owned())).into_iter().collect();
        let stale = advice.is_none().then(|| "a.yaml".to_owned()).into_iter().collect();
        Plan { files: folder(advice), stale, warnings: Vec::new() }.steps(&folder(earlier))
    }

    #[test]
    fn an_edited_file_is_never_replaced_or_deleted_and_no_stale_one_is_left_to_apply() {
        let [Step::Write { text, .. }] = &steps(Some("mode: Observe\n"), None)[..] else { panic!() };
        let crlf = text.replace('\n', "\r\n");
        let edited = text.replace("Observe", "Active");
        let written = |earlier| match &steps(Some("new: advice\n"), Some(earlier))[..] {
            [Step::Write { name, .. }] => name.clone(),
            other => panic!("{other:?}"),
        };
        assert_eq!([text, &crlf, &edited, "by: hand\n"].map(written), ["a.yaml", "a.yaml", "a.yaml.new", "a.yaml.new"]);
        assert_eq!(steps(Some("mode: Observe\n"), Some(&edited)), []);
        assert_eq!(steps(None, Some(text)), [Step::Delete { name: "a.yaml".into() }]);
        assert_eq!(steps(None, Some(&edited)), [Step::Rename { name: "a.yaml".into(), to: "a.yaml.withdrawn".into() }]);
    }
}
