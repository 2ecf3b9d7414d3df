//! JSON: the replies of monitoring services, and plain records.

mod groups;
mod records;
mod series;
mod services;
mod tree;

use jiff::tz::TimeZone;
use tree::Json;

use super::{BadTrace, MAX_ROWS, SampleTable, bad, columns, layout::LOOK_AHEAD, too_large};

/// A sample of Prometheus' is three: its pair, its time and its value.
const MAX_NODES: usize = 3 * MAX_ROWS;

/// Where the JSON begins, if the text is JSON. Comments or a pasted command may come before it.
pub fn start(text: &str) -> Option<usize> {
    let mut offset = 0;
    for line in text.split_inclusive('\n').take(LOOK_AHEAD) {
        let rest = text[offset..].trim_start_matches([' ', '\t']);
        let after_comment = rest.strip_prefix("/*").and_then(|_| line.split_once("*/"));
        let rest = after_comment.map_or(rest, |(comment, _)| text[offset + comment.len() + 2..].trim_start());
        if opens_json(rest) {
            return Some(text.len() - rest.len());
        }
        offset += line.len();
    }
    None
}

/// A CSV header may begin with `{pod="web"}`, and a row with `[2024-01-31 09:00]`.
fn opens_json(text: &str) -> bool {
    let inside = |bracket: char| text.strip_prefix(bracket).map(str::trim_start);
    inside('{').is_some_and(|inside| inside.starts_with(['"', '\'', '}']))
        || inside('[').is_some_and(|inside| inside.starts_with(['{', '[', ']']))
}

pub fn read(text: &str, start: usize, zone: &TimeZone) -> Result<SampleTable, BadTrace> {
    let documents = parse(text, start)?;
    let mut found = Vec::new();
    // Pages of one reply come one after the other, or in an array.
    let replies = documents.iter().flat_map(|document| match document {
        Json::Array(items) => &items[..],
        _ => std::slice::from_ref(document),
    });
    let mut is_known = false;
    for reply in replies {
        let Some(series) = services::series_in(reply)? else { continue };
        is_known = true;
        found.extend(series.into_iter().filter(|series| !series.samples.is_empty()));
    }
    if is_known {
        return series::table(&found, zone);
    }
    let grid = records::grid(&documents)?;
    drop(documents);
    columns::read(&grid, zone)
}

fn parse(text: &str, start: usize) -> Result<Vec<Json<'_>>, BadTrace> {
    let (before, json) = text.split_at(start);
    if tree::count_nodes(json, MAX_NODES) > MAX_NODES {
        return too_large(&format!("{MAX_NODES} JSON values"));
    }
    let mut documents = Vec::new();
    for document in serde_json::Deserializer::from_str(json).into_iter::<Json<'_>>() {
        match document {
            Ok(document) if document.is_scalar() => return bad("it is not valid JSON: other text follows its end"),
            Ok(document) => documents.push(document),
            Err(error) => {
                let message = error.to_string();
                let line = error.line() + before.matches('\n').count();
                let cause = message.split(" at line ").next().unwrap_or_default();
                return bad(format!("it is not valid JSON: {cause} at line {line} column {}", error.column()));
            }
        }
    }
    Ok(documents)
}
