//! Text that one format or another would take for syntax.

use rand::{RngExt, SeedableRng, rngs::StdRng};

#[rustfmt::skip]
const PIECES: [&str; 66] = [
    "\u{2028}", "\u{2029}", "\u{85}", "\n", "\r", "\r\n", "\t", " ", "  ", "\u{a0}", "\u{feff}", "\u{fffe}", "\u{7f}",
    "\u{1b}[2J", "\u{9b}2J", "\u{202e}", "é", "🙂", "---", "--- ", "...", "#", " #", ":", ": ", "- ", "? ", "|", ">",
    "&a", "*a", "!!int", "%", "@", "`", "'", "\"", "\\", "{", "}", "[", "]", ",", ";", "+", "-", ".", "_", "=", "<<", "~",
    "yes", "on", "N", "null", "0o7", "0x1f", "1_000", "1:30", "1e3", ".inf", "2001-02-03", "1", "a", "kind: Secret", "$(id)",
];

/// Every piece alone, and then seeded mixtures of them.
pub fn awkward_texts() -> impl Iterator<Item = String> {
    PIECES.map(str::to_owned).into_iter().chain(awkward_mixtures())
}

pub fn awkward_mixtures() -> impl Iterator<Item = String> {
    let mut random = StdRng::seed_from_u64(1);
    std::iter::repeat_with(move || {
        let length = random.random_range(2..8);
        (0..length).map(|_| PIECES[random.random_range(0..PIECES.len())]).collect()
    })
}
