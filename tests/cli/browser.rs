//! Headless Chromium, with no network.

use std::{path::Path, process::Command};

use serde_json::Value;

/// Adds a script to a page. Returns the JSON that the script leaves in the title, and the page as the browser has it.
/// `flags` are for the browser.
pub fn render(page: &Path, flags: &str, probe: &str) -> Option<(Value, String)> {
    if Command::new("chromium").arg("--version").output().is_err() {
        assert!(std::env::var_os("CI").is_none(), "CI must have chromium");
        // Not through `eprintln!`, which the test harness would hide.
        std::io::Write::write_all(&mut std::io::stderr(), b"skipped: chromium is not installed\n").unwrap();
        return None;
    }
    let probed = page.with_file_name("probed.html");
    std::fs::write(&probed, std::fs::read_to_string(page).unwrap() + probe).unwrap();
    let quiet = "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync";
    let mut chromium = Command::new("chromium");
    chromium.args(quiet.split(' ').chain(flags.split_whitespace())).args([
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--user-data-dir=profile",
        "--dump-dom",
    ]);
    let output = chromium.arg(&probed).current_dir(page.parent().unwrap()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let page = String::from_utf8(output.stdout).unwrap();
    let title = page.split_once("<title>").unwrap().1.split_once("</title>").unwrap().0;
    Some((serde_json::from_str(&title.replace("&lt;", "<").replace("&gt;", ">")).expect(title), page))
}
