//! Standard output and standard error. Clippy refuses `println!` and `eprintln!`, so all output passes here.

use std::{
    fmt::Display,
    io::{ErrorKind, Write},
};

use anyhow::Context;

use super::{printable, steers_display};

/// A reader that has seen enough, such as `head`, is no error.
pub fn print(text: &str) -> anyhow::Result<()> {
    match writeln!(std::io::stdout(), "{}", escaped(text)) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error).context("cannot write the output"),
        _ => Ok(()),
    }
}

pub fn warn(message: impl Display) {
    complain(&format!("warning: {}", printable(&message.to_string())));
}

pub fn fail(error: &anyhow::Error) {
    complain(&format!("error: {}", escaped(&format!("{error:#}"))));
}

/// There is nowhere left to report a failure of this.
fn complain(text: &str) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// The escapes are JSON's, so JSON means the same afterwards.
fn escaped(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if steers_display(c) && !matches!(c, '\n' | '\t') {
            escaped.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            escaped.push(c);
        }
    }
    escaped
}
