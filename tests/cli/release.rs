//! The steps of a release that need no registry.

use std::process::Command;

use super::{Desk, outcome};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn desk() -> Desk {
    Desk(tempfile::tempdir().unwrap())
}

/// Runs a shell line in which `release` is the script, and the desk is its DIST.
fn shell(desk: &Desk, line: &str) -> Result<String, String> {
    let mut command = Command::new("bash");
    command.args(["-ec", &format!(r#"release() {{ "$ROOT/scripts/release.sh" "$@"; }}; {line}"#)]);
    command.envs([("ROOT", ROOT), ("BINARY", env!("CARGO_BIN_EXE_foresail")), ("VERSION", VERSION)]);
    command.envs([("REGISTRY", "registry.test"), ("GITHUB_REPOSITORY", "Owner/Name")]);
    outcome(command.env("DIST", desk.path()).current_dir(desk.path()))
}

#[test]
fn only_the_tag_of_the_version_is_released() {
    shell(&desk(), "release check v$VERSION").unwrap();
    assert!(shell(&desk(), "release check v99.0.0").unwrap_err().contains(&format!("tag v{VERSION}")));
}

#[test]
fn the_archive_holds_a_binary_that_runs_and_completions_that_complete() {
    let desk = desk();
    // The tests' binary is large, and how well it packs is not in question.
    shell(&desk, r#"printf '#!/bin/sh\nexec "$BINARY" "$@"\n' >shim; chmod +x shim; release archive ./shim"#).unwrap();
    shell(&desk, "tar -xzf foresail-*.tar.gz --strip-components 1; test -s LICENSE").unwrap();
    assert_eq!(shell(&desk, "./foresail --version").unwrap().trim(), format!("foresail {VERSION}"));
    let complete = "source completions/foresail.bash; COMP_WORDS=(foresail back); COMP_CWORD=1
        _foresail foresail back foresail; echo ${COMPREPLY[@]}";
    assert_eq!(shell(&desk, complete).unwrap().trim(), "backtest");
    assert!(shell(&desk, "release archive /bin/true").unwrap_err().contains("is not foresail"));
}

#[test]
fn the_chart_and_the_manifest_name_the_released_image() {
    let desk = desk();
    let render = r#"release chart; "$("$ROOT/tests/cluster/build.sh" helm)/helm" template foresail foresail-$VERSION.tgz \
        --kube-version 1.34.0"#;
    for objects in [shell(&desk, render).unwrap(), desk.read(&format!("foresail-{VERSION}.yaml"))] {
        assert!(objects.contains(&format!(r#"image: "registry.test/owner/name:{VERSION}""#)));
        assert!(!objects.contains("foresail:0") && objects.matches("kind: CustomResourceDefinition").count() == 4);
    }
    assert!(shell(&desk, "GITHUB_REPOSITORY= release chart").unwrap_err().contains("set GITHUB_REPOSITORY"));
}

#[test]
fn the_checksums_cover_every_file() {
    let desk = desk();
    let verified = shell(&desk, "release chart; release checksums; release checksums; sha256sum --check SHA256SUMS");
    assert_eq!(verified.unwrap().matches(": OK").count(), std::fs::read_dir(desk.path()).unwrap().count() - 1);
}
