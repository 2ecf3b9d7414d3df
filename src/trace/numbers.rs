//! Numbers as dashboards and spreadsheets write them: with units, group separators and decimal commas.

use super::{BadTrace, bad, quoted};

const GAPS: [&str; 10] = ["", "-", "nan", "na", "n/a", "#n/a", "null", "none", "undefined", "no data"];
const PREFIXES: [(&str, f64); 12] = [
    ("Ki", 1024.0),
    ("Mil", 1e6),
    ("Mi", 1_048_576.0),
    ("Gi", 1_073_741_824.0),
    ("Ti", 1_099_511_627_776.0),
    ("Bil", 1e9),
    ("Tri", 1e12),
    ("k", 1e3),
    ("K", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("T", 1e12),
];
const TIME_UNITS: [(&str, f64); 9] = [
    ("ns", 1e-9),
    ("µs", 1e-6),
    ("μs", 1e-6),
    ("us", 1e-6),
    ("ms", 1e-3),
    ("s", 1.0),
    ("min", 60.0),
    ("mins", 60.0),
    ("hours", 3_600.0),
];

pub fn is_gap(cell: &str) -> bool {
    GAPS.iter().any(|gap| gap.eq_ignore_ascii_case(cell))
}

pub fn looks_numeric(cell: &str) -> bool {
    let (digits, unit) = split(cell);
    digits.contains(|c: char| c.is_ascii_digit()) && !unit.contains(|c: char| c.is_ascii_digit() || c == ':')
}

/// Reads a column of cells with their places. JSON has no `delimiter`.
pub fn read_column<'a>(
    name: &str,
    cells: impl Iterator<Item = (usize, &'a str)> + Clone,
    place: &str,
    delimiter: Option<u8>,
) -> Result<Vec<f64>, BadTrace> {
    let numbers = cells.clone().map(|(_, cell)| split(cell).0);
    let shown = numbers.clone().find_map(decimal_mark);
    let marked = cells.clone().find(|(_, cell)| split(cell).0.contains(['.', ',']));
    let mark = match (shown.or_else(|| customary_mark(numbers, delimiter)), marked) {
        (Some(mark), _) => mark,
        (None, None) => '.',
        (None, Some((line, cell))) => {
            return bad(format!(
                "{place} {line}: the mark in {} may be for decimals or thousands; export unformatted values, or with other than three decimals",
                quoted(cell)
            ));
        }
    };
    let mut column_unit = "";
    let read = |(line, cell): (usize, &'a str)| {
        if is_gap(cell) {
            return Ok(f64::NAN);
        }
        let (digits, unit) = split(cell);
        let number = if looks_numeric(cell) { number(digits, mark) } else { None };
        let Some(number) = number else {
            return bad(format!(
                "{place} {line}: {} in column {} is not a number; correct it, or leave it empty for a gap",
                quoted(cell),
                quoted(name)
            ));
        };
        let (factor, unit) = unit_of(unit);
        if !unit.is_empty() && !column_unit.is_empty() && unit != column_unit {
            return bad(format!(
                "{place} {line}: column {} mixes the units {column_unit} and {unit}; export unformatted values",
                quoted(name)
            ));
        }
        column_unit = if unit.is_empty() { column_unit } else { unit };
        Ok(number * factor)
    };
    cells.map(read).collect()
}

fn is_group_space(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’')
}

/// The number and the unit after it.
fn split(cell: &str) -> (&str, &str) {
    let mut rest = cell
        .strip_prefix(['+', '-'])
        .unwrap_or(cell)
        .trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == ',' || is_group_space(c));
    let exponent = rest.strip_prefix(['e', 'E']).map(|after| after.strip_prefix(['+', '-']).unwrap_or(after));
    if let Some(exponent) = exponent.filter(|after| after.starts_with(|c: char| c.is_ascii_digit())) {
        rest = exponent.trim_start_matches(|c: char| c.is_ascii_digit());
    }
    (cell[..cell.len() - rest.len()].trim(), rest.trim())
}

/// The decimal mark, if this number shows which it is.
fn decimal_mark(digits: &str) -> Option<char> {
    let (before, after) = digits.split_at(digits.rfind(['.', ','])?);
    let (mark, other) = if after.starts_with('.') { ('.', ',') } else { (',', '.') };
    let whole = before.trim_start_matches(['+', '-']);
    let could_group = after.len() == 4 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
    if before.contains(mark) { Some(other) } else { (!could_group).then_some(mark) }
}

/// The decimal mark of numbers such as 1.234, which do not show theirs: the one that goes with the delimiter, unless
/// they look as if it set thousands apart.
fn customary_mark<'a>(numbers: impl Iterator<Item = &'a str> + Clone, delimiter: Option<u8>) -> Option<char> {
    let (mark, other) = if delimiter == Some(b';') { (',', '.') } else { ('.', ',') };
    let any = |holds: &dyn Fn(&str) -> bool| numbers.clone().any(holds);
    let has_bare = any(&|digits| !digits.contains(mark) && digits.contains(|c| matches!(c, '1'..='9')));
    let looks_grouped = match delimiter {
        // Programs write these, and one that leaves out the decimals of 987 would not write 1.230.
        None | Some(b',') => has_bare && any(&|digits| digits.contains(mark) && digits.ends_with('0')),
        Some(_) => has_bare,
    };
    (!looks_grouped && !any(&|digits| digits.contains(other))).then_some(mark)
}

fn number(digits: &str, mark: char) -> Option<f64> {
    if let (Ok(plain), '.') = (digits.parse(), mark) {
        return Some(plain);
    }
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let groups: Vec<&str> = whole.split(|c| c == '.' || c == ',' || is_group_space(c)).collect();
    let plain = if fraction.is_empty() { groups.concat() } else { format!("{}.{fraction}", groups.concat()) };
    if groups[1..].iter().all(|group| group.len() == 3) { plain.parse().ok() } else { None }
}

/// The factor to a base unit, and that unit. Grafana changes the prefix from cell to cell.
fn unit_of(unit: &str) -> (f64, &str) {
    if let Some((_, seconds)) = TIME_UNITS.iter().find(|(name, _)| *name == unit) {
        return (*seconds, "s");
    }
    let scalable = |base: &&str| {
        base.is_empty() || base.starts_with([' ', 'B', 'b', 'W']) || base.ends_with("/s") || base.ends_with("ps")
    };
    let prefixed = PREFIXES
        .iter()
        .find_map(|(prefix, factor)| Some((*factor, unit.strip_prefix(prefix).filter(scalable)?.trim())));
    prefixed.unwrap_or(if unit == "m" { (1e-3, "") } else { (1.0, unit) })
}
