//! Programs. Those that keep running are tied to this process by a pipe, so they end however it ends.

use std::{
    fs::File,
    io::{BufRead, BufReader, Write},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::Mutex,
};

use super::{project, until};

/// A part of the test cluster, built when it is first needed.
pub fn part(name: &str) -> PathBuf {
    static BUILT: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    let mut built = BUILT.lock().unwrap();
    built.iter().find(|path| path.ends_with(name)).cloned().unwrap_or_else(|| {
        let folder = run(Command::new(project("tests/cluster/build.sh")).arg(name), "").unwrap();
        built.push_mut(Path::new(folder.trim()).join(name)).clone()
    })
}

/// `FORESAIL_BIN`, or the binary that Cargo built beside this program.
pub fn foresail() -> PathBuf {
    let beside = || std::env::current_exe().unwrap().parent().unwrap().with_file_name("foresail");
    std::env::var_os("FORESAIL_BIN")
        .map(PathBuf::from)
        .or(option_env!("CARGO_BIN_EXE_foresail").map(PathBuf::from))
        .unwrap_or_else(beside)
}

/// Standard output on success, and else all that the command said.
pub fn run(command: &mut Command, input: &str) -> Result<String, String> {
    run_for_status(command, input, 0)
}

/// The same, where success is this exit status.
pub fn run_for_status(command: &mut Command, input: &str, status: i32) -> Result<String, String> {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(|error| format!("{command:?}: {error}"))?;
    let mut pipe = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || pipe.write_all(input.as_bytes()));
        child.wait_with_output().unwrap()
    });
    let [said, complained] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    if output.status.code() == Some(status) { Ok(said) } else { Err(complained + &said) }
}

pub fn signal(pid: &str, name: &str) {
    run(Command::new("sh").args(["-c", &format!("kill -s {name} {pid}")]), "").unwrap();
}

pub struct Tethered {
    launcher: Child,
    /// The launcher's first line: a process id, or the path of a kubeconfig.
    pub announced: String,
    log: Option<PathBuf>,
}

impl Tethered {
    /// Without a `log`, its complaints go to standard error.
    pub fn start(log: Option<&Path>, configure: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let mut command = Command::new(part("launcher"));
        let mut launcher = configure(&mut command)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(log.map_or_else(Stdio::inherit, |log| File::create(log).unwrap().into()))
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(launcher.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let started = Self { launcher, announced: line.trim().to_owned(), log: log.map(Path::to_owned) };
        assert!(!started.announced.is_empty(), "{command:?} did not start: {}", started.log());
        started
    }

    pub fn log(&self) -> String {
        self.log.as_ref().and_then(|log| std::fs::read_to_string(log).ok()).unwrap_or_default()
    }

    /// The loopback address that follows `marker` in the log.
    pub fn address_after(&self, marker: &str) -> String {
        let address = |log: &str| {
            let rest = &log[log.find(marker)?..];
            let port = rest.split_once("127.0.0.1:")?.1.split_once(|c: char| !c.is_ascii_digit())?.0;
            Some(format!("127.0.0.1:{port}"))
        };
        address(&until("an address in the log", || self.log(), |log| address(log).is_some())).unwrap()
    }

    pub fn signal(&self, name: &str) {
        signal(&self.announced, name);
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        until("the process to end", || self.launcher.try_wait().unwrap(), Option::is_some).unwrap()
    }
}

impl Drop for Tethered {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        let _ = self.launcher.wait();
    }
}
