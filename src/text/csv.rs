//! CSV in which a spreadsheet finds no formula.

use super::printable;

/// Each row ends with a line break.
pub fn write(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> anyhow::Result<String> {
    let mut writer = ::csv::Writer::from_writer(Vec::new());
    writer.write_record(headings.iter().map(|heading| cell(heading)))?;
    for row in rows {
        writer.write_record(row.iter().map(|text| cell(text)))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

fn cell(text: &str) -> String {
    // Where spreadsheets split at semicolons, a cell begins after each, and a space makes that one text.
    let text = printable(text).replace("; ", ";").replace(';', "; ");
    let is_negative_number = text.starts_with('-') && text.parse().is_ok_and(f64::is_finite);
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && !is_negative_number;
    if is_formula { format!("'{text}") } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_become_text_and_negative_numbers_stay_numbers() {
        let formulas = ["=1+1", "+1", "-1+1", "-inf", "@A1", "\t=1", "\r=1", "a;=1"];
        assert_eq!(formulas.map(cell), ["'=1+1", "'+1", "'-1+1", "'-inf", "'@A1", "' =1", "' =1", "a; =1"]);
        let harmless = ["-1", "-0.25", "-1e-7", "3", "", "saves 3%; a-b=c"];
        assert_eq!(harmless.map(cell), harmless);
    }
}
