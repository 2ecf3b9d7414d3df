//! YAML. `serde_saphyr` reads it, within limits on depth and aliases. `serde_yaml` is unmaintained, and only writes.

use serde::{Serialize, de::DeserializeOwned};
use serde_saphyr::{
    Options,
    granit_parser::{Event, Parser},
};

pub fn write(value: &impl Serialize) -> Result<String, serde_yaml::Error> {
    serde_yaml::to_string(value)
}

pub fn read<T: DeserializeOwned>(text: &str) -> Result<T, serde_saphyr::Error> {
    serde_saphyr::from_str_with_options(text, options())
}

/// Every document of a manifest.
pub fn documents(text: &str) -> Result<Vec<serde_json::Value>, serde_saphyr::Error> {
    serde_saphyr::from_multiple_with_options(text, options())
}

/// A snippet could show a secret that stands beside the fault.
fn options() -> Options {
    serde_saphyr::options! { strict_booleans: true, with_snippet: false }
}

enum Level {
    Mapping { awaits_key: bool },
    Sequence { items: usize },
}

/// The line of the first field or item whose path is sought. `document` counts those that are mappings.
pub fn line_of(text: &str, document: usize, is_sought: impl Fn(&[String]) -> bool) -> Option<usize> {
    let (mut levels, mut path, mut documents) = (Vec::new(), Vec::new(), 0);
    for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
        if matches!(event, Event::MappingEnd | Event::SequenceEnd) {
            levels.pop();
        }
        if !event.is_node() {
            continue;
        }
        let step = match levels.last_mut() {
            None => {
                documents += usize::from(matches!(event, Event::MappingStart(..)));
                None
            }
            Some(Level::Mapping { awaits_key }) => {
                *awaits_key = !*awaits_key;
                (!*awaits_key).then(|| event.scalar().map_or("", |(key, _)| key).to_owned())
            }
            Some(Level::Sequence { items }) => Some(std::mem::replace(items, *items + 1).to_string()),
        };
        if let Some(step) = step {
            path.truncate(levels.len() - 1);
            path.push(step);
            if documents == document + 1 && is_sought(&path) {
                return Some(span.start.line());
            }
        }
        match event {
            Event::MappingStart(..) => levels.push(Level::Mapping { awaits_key: true }),
            Event::SequenceStart(..) => levels.push(Level::Sequence { items: 0 }),
            _ => {}
        }
    }
    None
}
