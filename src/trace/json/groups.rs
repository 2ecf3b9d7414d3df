//! Finds the table in JSON of no known shape, and its like elsewhere in the document: one for each series.

use std::collections::HashSet;

use super::tree::Json;

/// An array of objects that hold arrays of this length is a list of series, however long it is itself.
const SERIES_LENGTH: usize = 10;
/// So many items are looked into, since the first series may be empty.
const LOOKED_INTO: usize = 8;

/// An array of records, rows or one column's values.
#[derive(Clone, Copy)]
pub struct RecordGroup<'a> {
    pub holder: &'a Json<'a>,
    field: &'a str,
    pub rows: &'a [Json<'a>],
}

/// The groups of records in a document, each with a name that no other has.
pub fn find<'a>(document: &'a Json<'a>) -> Vec<(String, RecordGroup<'a>)> {
    let model = longest(document, "", document);
    let mut found = Vec::new();
    collect(&model, RecordGroup { holder: document, field: "", rows: document.items() }, document, &[], "", &mut found);
    let fewest = found.iter().map(|(names, ..)| names.len()).min().unwrap_or(0);
    let tells_apart =
        |index: &usize| found.iter().map(|(names, ..)| &names[*index]).collect::<HashSet<_>>().len() == found.len();
    let chosen = (0..fewest).find(tells_apart);
    found
        .into_iter()
        .map(|(mut names, path, group)| (chosen.map_or(path, |index| names.swap_remove(index)), group))
        .collect()
}

fn longest<'a>(holder: &'a Json<'a>, field: &'a str, value: &'a Json<'a>) -> RecordGroup<'a> {
    // A row may be longer than a short table, so arrays directly inside arrays are not looked into.
    let items = value.items().iter().take(LOOKED_INTO).filter(|item| !item.is_array()).map(|item| ("", item));
    let inner = value.fields().chain(items).map(|(field, inner)| longest(value, field, inner));
    let own = RecordGroup { holder, field, rows: value.items() };
    let inner = inner.reduce(|longest, other| if other.rows.len() > longest.rows.len() { other } else { longest });
    let is_series =
        |inner: &RecordGroup<'_>| inner.rows.len() >= SERIES_LENGTH && !matches!(inner.rows[0], Json::Text(_));
    inner.filter(|inner| inner.rows.len() > own.rows.len() || is_series(inner)).unwrap_or(own)
}

/// `names` are the texts and ids on the way down, of which one may tell the series apart.
fn collect<'a>(
    model: &RecordGroup<'a>,
    group: RecordGroup<'a>,
    value: &'a Json<'a>,
    names: &[String],
    path: &str,
    found: &mut Vec<(Vec<String>, String, RecordGroup<'a>)>,
) {
    if group.is_like(model) {
        return found.push((names.to_vec(), format!("series{path}"), group));
    }
    let names = [names, &own_names(value, 2)].concat();
    let fields = value.fields().map(|(field, inner)| (field.to_owned(), field, inner));
    let items = value.items().iter().enumerate().map(|(index, item)| (index.to_string(), "", item));
    for (step, field, inner) in fields.chain(items).filter(|(.., inner)| !inner.is_scalar()) {
        let group = RecordGroup { holder: value, field, rows: inner.items() };
        collect(model, group, inner, &names, &format!("{path}/{step:.40}"), found);
    }
}

fn own_names(value: &Json<'_>, depth: usize) -> Vec<String> {
    let names = |(field, inner): (&str, &Json<'_>)| match inner {
        Json::Text(_) => vec![format!("{:.200}", inner.cell())],
        Json::Number(_) if field.to_lowercase().ends_with("id") => vec![format!("{field:.40} {}", inner.cell())],
        Json::Object(_) if depth > 1 => own_names(inner, depth - 1),
        _ => Vec::new(),
    };
    value.fields().take(LOOKED_INTO).flat_map(names).take(LOOKED_INTO).collect()
}

impl RecordGroup<'_> {
    fn is_like(&self, model: &Self) -> bool {
        let fields = |record: &Json<'_>| record.fields().map(|(name, _)| name.to_owned()).collect::<HashSet<_>>();
        match (self.rows.first(), model.rows.first()) {
            (Some(own @ Json::Object(_)), Some(other @ Json::Object(_))) => fields(own) == fields(other),
            (Some(Json::Array(own)), Some(Json::Array(other))) => own.len() == other.len(),
            (Some(own), Some(other)) => own.is_scalar() && other.is_scalar() && self.field == model.field,
            _ => false,
        }
    }
}
