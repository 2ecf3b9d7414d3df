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
        assert!(!objects.contains("foresail:0") && objects.matches("kind: CustomResourceDefinition").count() == 6);
    }
    assert!(shell(&desk, "GITHUB_REPOSITORY= release chart").unwrap_err().contains("set GITHUB_REPOSITORY"));
}

#[test]
fn the_checksums_cover_every_file() {
    let desk = desk();
    let verified = shell(&desk, "release chart; release checksums; release checksums; sha256sum --check SHA256SUMS");
    assert_eq!(verified.unwrap().matches(": OK").count(), std::fs::read_dir(desk.path()).unwrap().count() - 1);
}

#[test]
fn the_krew_manifest_names_the_archives_files_and_kubectl_runs_them_as_a_plugin() {
    let desk = desk();
    assert!(shell(&desk, "release krew").unwrap_err().contains("has no archive"));
    shell(&desk, r#"printf '#!/bin/sh\nexec "$BINARY" "$@"\n' >shim; chmod +x shim; release archive ./shim"#).unwrap();
    let sum = shell(&desk, "release krew; tar -xzf foresail-*.tar.gz; sha256sum foresail-*.tar.gz").unwrap();
    let manifest: serde_json::Value = serde_yaml::from_str(&desk.read("foresail.yaml")).unwrap();
    let platform = &manifest["spec"]["platforms"][0];
    let [uri, checksum] = ["uri", "sha256"].map(|field| platform[field].as_str().unwrap());
    assert_eq!(sum.trim(), format!("{checksum}  {}", uri.rsplit('/').next().unwrap()));
    for file in platform["files"].as_array().unwrap() {
        assert!(desk.path().join(file["from"].as_str().unwrap()).is_file(), "{file}");
    }
    let help = r#"ln -s "$BINARY" kubectl-foresail
        PATH=$PWD:$PATH "$("$ROOT/tests/cluster/build.sh" kubectl)/kubectl" foresail survey --help"#;
    assert!(shell(&desk, help).unwrap().contains("Usage: kubectl foresail survey"));
}

#[test]
fn the_docker_build_gets_every_target_that_cargo_knows_but_the_tests() {
    let read = |file: &str| std::fs::read_to_string(format!("{ROOT}/{file}")).unwrap();
    let metadata = shell(&desk(), r#"cargo metadata --no-deps --format-version 1 --manifest-path "$ROOT/Cargo.toml""#);
    let metadata: serde_json::Value = serde_json::from_str(&metadata.unwrap()).unwrap();
    for target in metadata["packages"][0]["targets"].as_array().unwrap().iter().filter(|it| it["kind"][0] != "test") {
        let folder = target["src_path"].as_str().unwrap()[ROOT.len() + 1..].split('/').next().unwrap();
        assert!(read("Dockerfile").contains(&format!("COPY {folder} {folder}\n")), "{folder}");
        assert!(read(".dockerignore").contains(&format!("!{folder}\n")), "{folder}");
    }
}

#[test]
fn every_build_of_a_release_uses_the_rust_that_the_manifest_names() {
    let named = r#"cd "$ROOT"; grep -ohE '(rust:|RUSTUP_TOOLCHAIN: ")[0-9.]+' Dockerfile .github/workflows/*"#;
    let named = shell(&desk(), named).unwrap();
    assert_eq!(named.lines().filter(|line| line.ends_with(env!("CARGO_PKG_RUST_VERSION"))).count(), 4, "{named}");
}
