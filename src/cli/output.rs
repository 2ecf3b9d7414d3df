//! Tables, progress bars and files.

use std::{io::Write, path::Path};

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use crate::text::{
    printable,
    terminal::{fail, print, warn},
};

const WIDTH: usize = 120;

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Json,
}

pub fn table(rows: &[Vec<String>]) -> String {
    let mut table = comfy_table::Table::new();
    table
        .load_preset(comfy_table::presets::NOTHING)
        .add_rows(rows.iter().map(|row| row.iter().map(|cell| printable(cell))));
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

/// Each row has a sentence, which is wrapped below it so that the table stays narrow.
pub fn table_with_remarks(headings: Vec<String>, rows: Vec<(Vec<String>, String)>) -> String {
    let (cells, remarks): (Vec<_>, Vec<_>) = std::iter::once((headings, String::new())).chain(rows).unzip();
    let below = |(line, remark): (&str, String)| [line.to_owned(), wrapped(&printable(&remark), "    ")];
    let lines: Vec<String> = table(&cells).lines().zip(remarks).flat_map(below).filter(|it| !it.is_empty()).collect();
    lines.join("\n")
}

/// Breaks between words.
pub fn wrapped(text: &str, indent: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(format!("{indent}{word}")),
        }
    }
    lines.join("\n")
}

/// Drawn on standard error, and only if that is a terminal.
pub fn progress(length: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent}% {elapsed} {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length as u64).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Finds out before the long work whether its results can be written without losing anything.
pub fn check_destinations(outputs: &[Option<&Path>], inputs: &[Option<&Path>]) -> anyhow::Result<()> {
    let resolved = |path: &Path| {
        path.canonicalize().or_else(|_| {
            Ok::<_, std::io::Error>(folder_of(path).canonicalize()?.join(path.file_name().unwrap_or_default()))
        })
    };
    let mut taken: Vec<_> = inputs.iter().flatten().filter_map(|path| resolved(path).ok()).collect();
    for path in outputs.iter().flatten() {
        let destination =
            resolved(path).with_context(|| format!("cannot write {}; check its folder", path.display()))?;
        ensure!(!destination.is_dir(), "{} is a folder; name a file", path.display());
        ensure!(
            !taken.contains(&destination),
            "{} is also an input or another output; choose another name",
            path.display()
        );
        taken.push(destination);
    }
    Ok(())
}

/// Replaces a file whole or not at all. A pipe or a device is written in place.
pub fn write(path: &Path, text: &str) -> anyhow::Result<()> {
    let replace = || {
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return std::fs::write(path, text);
        }
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut draft = tempfile::Builder::new().make_in(folder_of(&path), |draft| std::fs::File::create_new(draft))?;
        draft.write_all(text.as_bytes())?;
        existing.map_or(Ok(()), |existing| draft.as_file().set_permissions(existing.permissions()))?;
        draft.persist(path).map(drop).map_err(|failure| failure.error)
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
