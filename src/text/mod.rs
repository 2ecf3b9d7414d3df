//! The safe ways to write text that comes from a file, a cluster or a server. YAML has its own in `api::yaml`.

pub mod csv;
mod file_name;
pub mod terminal;

pub use file_name::FileName;

/// The text on one line, with a space for each character that would steer its display.
pub fn printable(text: &str) -> String {
    text.replace(steers_display, " ")
}

/// Controls, Unicode's own line breaks, and the marks that reverse the order of text.
fn steers_display(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
