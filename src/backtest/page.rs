//! One HTML page that needs no network. Its script builds it from data, so no text is ever read as markup.

use serde::Serialize;

use crate::series::Unit;

#[derive(Serialize)]
pub struct Page {
    pub title: String,
    pub lead: String,
    /// The headings, then the rows.
    pub table: Vec<Vec<String>>,
    pub charts: Vec<Chart>,
    pub notes: Vec<String>,
}

#[derive(Default, Serialize)]
pub struct Chart {
    pub title: String,
    pub caption: Option<String>,
    /// The row of the table that links to this chart. The headings are row 0.
    pub row: Option<usize>,
    /// The label of the horizontal axis. `None` makes it Unix time.
    pub across: Option<&'static str>,
    pub series: Vec<Series>,
}

#[derive(Clone, Serialize)]
pub struct Series {
    name: String,
    style: Style,
    /// In rising order.
    x: Vec<f64>,
    /// NaN is written as null, and drawn as a gap.
    y: Vec<f64>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Style {
    Area,
    Line,
    /// A wide line, which still shows when the next one runs along it.
    Backdrop,
    /// A line with a dot on each point.
    Curve,
    Alarms,
}

impl Series {
    pub fn new(name: impl Into<String>, style: Style, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (x, y) = points.into_iter().map(|(x, y)| (x, Unit::round(y))).unzip();
        Self { name: name.into(), style, x, y }
    }
}

impl Page {
    pub fn html(&self) -> String {
        // JSON has `<` only inside strings, where its escape means the same and cannot close the script element.
        let data = serde_json::json!(self).to_string().replace('<', "\\u003c");
        include_str!("page.html").replacen("/*SCRIPT*/", include_str!("page.js"), 1).replacen("/*DATA*/", &data, 1)
    }
}
