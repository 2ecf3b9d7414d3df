//! JSON that is a plain table: records, rows or columns, perhaps inside some wrapping.

use std::borrow::Cow;

use super::{
    super::{BadTrace, MOST_COLUMNS, bad, grid::Grid},
    tree::Json,
};

pub fn grid(documents: &[Json<'_>]) -> Result<Grid, BadTrace> {
    let mut grid = Grid::new("record", None);
    match documents {
        [document] => {
            let (_, holder, rows) = longest_array(document, document);
            match rows.first() {
                Some(Json::Object(_)) => add_records(&mut grid, rows.iter())?,
                Some(Json::Array(_)) => add_rows(&mut grid, holder["columns"].items(), rows)?,
                Some(_) => add_columns(&mut grid, holder, rows.len())?,
                None => {}
            }
        }
        // One record on each line, or one page of them.
        _ => add_records(&mut grid, documents.iter().flat_map(page))?,
    }
    if grid.len() < 2 {
        return bad(
            "it is JSON, but neither records with a time and a number nor a reply of Prometheus, VictoriaMetrics, Grafana, Graphite, Datadog, CloudWatch, Azure Monitor or Google Cloud Monitoring",
        );
    }
    Ok(grid)
}

fn page<'a>(document: &'a Json<'a>) -> &'a [Json<'a>] {
    if document.is_array() { document.items() } else { std::slice::from_ref(document) }
}

/// Its length, the value that holds it, and its items.
fn longest_array<'a>(holder: &'a Json<'a>, value: &'a Json<'a>) -> (usize, &'a Json<'a>, &'a [Json<'a>]) {
    let own = (value.items().len(), holder, value.items());
    // A row may be longer than a short table, so arrays directly inside arrays are not looked into.
    let inner = value.fields().map(|(_, field)| field).chain(value.items().first().filter(|item| !item.is_array()));
    let inner = inner.map(|inner| longest_array(value, inner));
    inner.fold(own, |longest, other| if other.0 > longest.0 { other } else { longest })
}

/// Fields of inner objects are named by their path.
fn flatten<'a>(prefix: &str, record: &'a Json<'a>, cells: &mut Vec<(Cow<'a, str>, &'a Json<'a>)>) {
    for (name, value) in record.fields().take(MOST_COLUMNS + 1) {
        let name = if prefix.is_empty() { Cow::from(name) } else { format!("{prefix}.{name}").into() };
        match value {
            _ if cells.len() > MOST_COLUMNS => return,
            Json::Object(_) => flatten(&name, value, cells),
            Json::Array(_) => {}
            _ => cells.push((name, value)),
        }
    }
}

fn add_records<'a>(grid: &mut Grid, records: impl Iterator<Item = &'a Json<'a>> + Clone) -> Result<(), BadTrace> {
    let cells_of = |record| {
        let mut cells = Vec::new();
        flatten("", record, &mut cells);
        cells
    };
    let mut names: Vec<Cow<'_, str>> = Vec::new();
    for (name, _) in records.clone().flat_map(cells_of) {
        if !names.contains(&name) {
            names.push(name);
        }
        if names.len() > MOST_COLUMNS {
            return bad(format!("its records have more than {MOST_COLUMNS} fields; export the total alone"));
        }
    }
    if names.is_empty() {
        return Ok(());
    }
    grid.push(0, names.iter())?;
    for (place, cells) in (1..).zip(records.map(cells_of)) {
        let cell = |name| cells.iter().find(|(own, _)| own == name).map_or("".into(), |(_, value)| value.cell());
        grid.push(place, names.iter().map(cell))?;
    }
    Ok(())
}

fn add_rows(grid: &mut Grid, header: &[Json<'_>], rows: &[Json<'_>]) -> Result<(), BadTrace> {
    if !header.is_empty() {
        grid.push(0, header.iter().map(Json::cell))?;
    }
    let mut filled = (1..).zip(rows).filter(|(_, row)| !row.items().is_empty());
    filled.try_for_each(|(place, row)| grid.push(place, row.items().iter().map(Json::cell)))
}

fn add_columns(grid: &mut Grid, holder: &Json<'_>, length: usize) -> Result<(), BadTrace> {
    let columns: Vec<_> = holder.fields().filter(|(_, column)| column.items().len() == length).collect();
    if columns.len() < 2 {
        return Ok(());
    }
    grid.push(0, columns.iter().map(|(name, _)| name))?;
    (0..length).try_for_each(|row| grid.push(row + 1, columns.iter().map(|(_, column)| column[row].cell())))
}
