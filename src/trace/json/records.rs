//! JSON that is a plain table: records, rows or columns, perhaps inside some wrapping.

use std::borrow::Cow;

use super::{
    super::{BadTrace, MAX_COLUMNS, bad, grid::Grid},
    groups::{self, RecordGroup},
    tree::Json,
};

pub fn grid(documents: &[Json<'_>]) -> Result<Grid, BadTrace> {
    let mut grid = Grid::new("record", None);
    match documents {
        [document] => match &groups::find(document)[..] {
            [(_, only)] => add_group(&mut grid, only)?,
            several => several.iter().try_for_each(|(name, group)| add_series(&mut grid, name, group))?,
        },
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

fn add_group(grid: &mut Grid, RecordGroup { holder, rows, .. }: &RecordGroup<'_>) -> Result<(), BadTrace> {
    match rows.first() {
        Some(Json::Object(_)) => add_records(grid, rows.iter()),
        Some(Json::Array(_)) => add_rows(grid, holder["columns"].items(), rows),
        Some(_) => add_columns(grid, holder, rows.len()),
        None => Ok(()),
    }
}

/// Adds a group's records with one more column, which names the series. A header has the place 0.
fn add_series(grid: &mut Grid, name: &str, group: &RecordGroup<'_>) -> Result<(), BadTrace> {
    let mut own = Grid::new(grid.place, None);
    add_group(&mut own, group)?;
    for row in own.rows() {
        let cells = || row.iter().chain([if row.place == 0 { "series id" } else { name }]);
        match row.place {
            0 if grid.len() > 0 && grid.row(0).iter().eq(cells()) => {}
            0 if grid.len() > 0 => return bad("it has several series whose fields differ; export one, or their sum"),
            place => grid.push(place as usize, cells())?,
        }
    }
    Ok(())
}

/// Fields of inner objects are named by their path.
fn flatten<'a>(prefix: &str, record: &'a Json<'a>, cells: &mut Vec<(Cow<'a, str>, &'a Json<'a>)>) {
    for (name, value) in record.fields().take(MAX_COLUMNS + 1) {
        let name = if prefix.is_empty() { Cow::from(name) } else { format!("{prefix}.{name}").into() };
        match value {
            _ if cells.len() > MAX_COLUMNS => return,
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
        if names.len() > MAX_COLUMNS {
            return bad(format!("its records have more than {MAX_COLUMNS} fields; export the total alone"));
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

fn add_rows<'a>(grid: &mut Grid, header: &'a [Json<'a>], rows: &[Json<'_>]) -> Result<(), BadTrace> {
    if !header.is_empty() {
        // A column may be described by an object, as Log Analytics does.
        let described = |column: &'a Json<'a>| {
            ["name", "ColumnName", "text"].into_iter().map(|field| &column[field]).find(|it| !it.is_null())
        };
        grid.push(0, header.iter().map(|column| described(column).unwrap_or(column).cell()))?;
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
