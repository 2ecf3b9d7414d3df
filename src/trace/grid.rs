//! Rows of text cells, packed so that a large file takes little more room than its text.

use super::{BadTrace, check_shape};

pub struct Grid {
    /// What a row's `place` counts.
    pub place: &'static str,
    /// What stood between the cells, if they came from delimited text.
    pub delimiter: Option<u8>,
    text: String,
    /// Where each cell starts in the text, and last where the text ends.
    bounds: Vec<u32>,
    /// Each row's place, and the index of its first cell.
    rows: Vec<(u32, u32)>,
}

#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub place: u32,
    text: &'a str,
    bounds: &'a [u32],
}

impl Grid {
    pub fn new(place: &'static str, delimiter: Option<u8>) -> Self {
        Self { place, delimiter, text: String::new(), bounds: vec![0], rows: Vec::new() }
    }

    pub fn push(&mut self, place: usize, cells: impl Iterator<Item = impl AsRef<str>>) -> Result<(), BadTrace> {
        self.rows.push((place as u32, self.bounds.len() as u32 - 1));
        for cell in cells {
            self.text.push_str(cell.as_ref());
            self.bounds.push(self.text.len() as u32);
            check_shape(self.rows.len(), self.bounds.len())?;
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, index: usize) -> Cells<'_> {
        let (place, first) = self.rows[index];
        let last = self.rows.get(index + 1).map_or(self.bounds.len() - 1, |(_, next)| *next as usize);
        Cells { place, text: &self.text, bounds: &self.bounds[first as usize..=last] }
    }

    pub fn rows(&self) -> impl Iterator<Item = Cells<'_>> {
        (0..self.len()).map(|index| self.row(index))
    }
}

impl<'a> Cells<'a> {
    pub fn len(self) -> usize {
        self.bounds.len() - 1
    }

    /// The length without the empty cells at the end.
    pub fn filled(self) -> usize {
        (0..self.len()).rfind(|&index| !self.get(index).is_empty()).map_or(0, |last| last + 1)
    }

    /// Empty beyond the end of the row.
    pub fn get(self, index: usize) -> &'a str {
        match self.bounds.get(index..index + 2) {
            Some(&[start, end]) => &self.text[start as usize..end as usize],
            _ => "",
        }
    }

    pub fn iter(self) -> impl Iterator<Item = &'a str> + Clone {
        (0..self.len()).map(move |index| self.get(index))
    }
}
