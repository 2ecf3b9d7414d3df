//! YAML. It is read within limits on depth and aliases.

use serde::{Serialize, de::DeserializeOwned};
use serde_saphyr::{
    Options,
    granit_parser::{Event, Parser},
};

use crate::text::FileName;

/// A line of a comment. Nothing can be escaped there, so no outside text enters it as it is.
pub struct Comment(String);

impl Comment {
    pub fn new(words: &'static str) -> Self {
        Self(format!("# {words}\n"))
    }

    /// A comment from a sentence with figures and names. Only printable ASCII is kept, which no reader takes for a
    /// line's end.
    pub fn about(sentence: &str) -> Self {
        Self(format!("# {}\n", sentence.replace(|c: char| !(c.is_ascii_graphic() || c == ' '), "?")))
    }

    /// Puts the name in the place of each `FILE`.
    pub fn with_file(self, name: &FileName) -> Self {
        Self(self.0.replace("FILE", name.as_str()))
    }
}

pub fn write_below(comments: &[Comment], value: &impl Serialize) -> Result<String, serde_saphyr::ser::Error> {
    let comments: String = comments.iter().map(|comment| comment.0.as_str()).collect();
    Ok(comments + &write(value)?)
}

/// Text that kubectl's YAML 1.1 would take for something else, such as `no`, is quoted.
pub fn write(value: &impl Serialize) -> Result<String, serde_saphyr::ser::Error> {
    serde_saphyr::to_string_with_options(value, serde_saphyr::ser_options! { folded_wrap_chars: usize::MAX })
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
    let mut levels = Vec::new();
    let mut path = Vec::new();
    let mut documents = 0;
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

#[cfg(test)]
mod tests {
    #[test]
    fn text_stays_text_in_yaml_of_any_version() {
        for text in
            ["y", "N", "no", "on", "Off", "null", "~", "1_000", "0o17", "0x1f", "017", "1e3", "0b1", "a\u{1b}[2J"]
        {
            let written = super::write(&serde_json::json!({"name": text})).unwrap();
            assert!(written.contains(['"', '\'']) && !written.contains('\u{1b}'), "{written}");
            assert_eq!(super::read::<serde_json::Value>(&written).unwrap()["name"], text);
        }
    }
}
