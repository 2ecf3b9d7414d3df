//! The commands that need no cluster.

mod backtest;
mod browser;
mod evaluate;
mod files;
mod release;
mod report;

use std::{path::Path, process::Command};

use serde_json::Value;

const START: usize = 1_700_000_400;
const DAY: usize = 144;

fn office_hours(bin: usize) -> f64 {
    (if (54..108).contains(&(bin % DAY)) { 100.0 } else { 30.0 }) + (bin * bin % 7) as f64
}

/// Runs in a folder of its own, which holds `load.csv` in bins of ten minutes.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new(days: usize, load: impl Fn(usize) -> f64) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        let rows: Vec<String> = (0..days * DAY).map(|bin| format!("{},{}\n", START + 600 * bin, load(bin))).collect();
        desk.write("load.csv", &format!("time,requests\n{}", rows.concat()));
        desk
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_foresail"));
        command.args(line.split_whitespace()).current_dir(self.path());
        command
    }

    fn run(&self, line: &str) -> Result<String, String> {
        outcome(&mut self.command(line))
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --output json")).unwrap()).unwrap()
    }
}

/// Standard output on success, and standard error on a failure that is not a panic.
fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let [said, complained] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(!complained.contains("panicked"), "{complained}");
    if output.status.success() { Ok(said) } else { Err(complained) }
}
