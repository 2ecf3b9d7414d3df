//! One HTML page that needs no network. Its script builds it from data, so no text is ever read as markup.

use jiff::tz::TimeZone;
use serde::Serialize;

use crate::series::Unit;

/// In the order of the page.
#[derive(Default, Serialize)]
pub struct Page {
    pub title: String,
    /// Facts about the run, such as where and when it was made.
    pub facts: Vec<String>,
    /// Large figures, each with its words.
    pub totals: Vec<(String, String)>,
    pub lead: String,
    pub bars: Vec<Bars>,
    /// The key to the tables.
    pub notes: Vec<String>,
    pub tables: Vec<Table>,
    pub charts: Vec<Chart>,
    /// The IANA name of the zone that times are shown in.
    pub zone: String,
}

/// Stacked bars on one scale.
#[derive(Serialize)]
pub struct Bars {
    pub title: String,
    pub parts: Vec<&'static str>,
    /// Each with an amount for every part.
    pub rows: Vec<(String, Vec<f64>)>,
}

#[derive(Serialize)]
pub struct Table {
    pub title: Option<&'static str>,
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// Empty, or a sentence for each row.
    pub remarks: Vec<String>,
}

#[derive(Default, Serialize)]
pub struct Chart {
    pub title: String,
    pub caption: Option<String>,
    /// The row of the last table that links to this chart.
    pub row: Option<usize>,
    /// The label of the horizontal axis. `None` makes it Unix time.
    pub across: Option<&'static str>,
    /// The unit of the values.
    pub unit: String,
    pub series: Vec<Line>,
}

#[derive(Clone, Serialize)]
pub struct Line {
    name: String,
    style: Style,
    x: Positions,
    /// NaN is written as null, and drawn as a gap.
    y: Vec<f64>,
}

/// In rising order.
#[derive(Clone, Serialize)]
#[serde(untagged)]
enum Positions {
    /// A time takes more bytes than its value, and a page may have a thousand charts.
    Even {
        from: f64,
        step: f64,
    },
    Listed(Vec<f64>),
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Style {
    Area,
    /// Each is narrower than the one before, so that none hides another.
    Line,
    /// A line with a dot on each point.
    Curve,
    Alarms,
}

impl Line {
    pub fn new(name: impl Into<String>, style: Style, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (x, y): (Vec<f64>, _) = points.into_iter().map(|(x, y)| (x, Unit::round(y))).unzip();
        let x = match x[..] {
            [from, next, ..] if x.windows(2).all(|pair| pair[1] - pair[0] == next - from) => {
                Positions::Even { from, step: next - from }
            }
            _ => Positions::Listed(x),
        };
        Self { name: name.into(), style, x, y }
    }
}

impl Table {
    /// Builds a table from the headings and then the rows.
    pub fn of(mut rows: Vec<Vec<String>>) -> Self {
        let headings = rows.drain(..rows.len().min(1)).next().unwrap_or_default();
        Self { title: None, headings, rows, remarks: Vec::new() }
    }
}

impl Page {
    pub fn new(zone: &TimeZone) -> Self {
        Self { zone: zone.iana_name().unwrap_or("UTC").to_owned(), ..Self::default() }
    }

    pub fn html(&self) -> String {
        // JSON has `<` only inside strings, where its escape means the same and cannot close the script element.
        let data = serde_json::json!(self).to_string().replace('<', "\\u003c");
        let script =
            [include_str!("page/chart.js"), include_str!("page/table.js"), include_str!("page/page.js")].concat();
        let parts = [("/*STYLE*/", include_str!("page/page.css")), ("/*SCRIPT*/", &script), ("/*DATA*/", &data)];
        parts.iter().fold(include_str!("page/page.html").to_owned(), |page, (mark, text)| page.replacen(mark, text, 1))
    }
}
