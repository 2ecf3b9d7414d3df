//! Outside a pod, the vendor's own command finds the credentials: profiles, single sign-on, keys and cloud shells.

use std::{
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, ensure};

use super::Environment;

#[derive(Clone)]
pub struct Tool {
    path: PathBuf,
    arguments: Vec<String>,
}

impl Tool {
    /// `None` if the command's first word is not on the `PATH`, as in Foresail's image.
    pub(super) fn find(environment: &Environment, command: &str) -> Option<Self> {
        let mut words = command.split(' ');
        let name = words.next()?;
        let folders = environment.get("PATH")?;
        let path = std::env::split_paths(&folders).map(|folder| folder.join(name)).find(|path| path.is_file())?;
        Some(Self { path, arguments: words.map(str::to_owned).collect() })
    }

    /// What it prints.
    pub(super) async fn run(&self) -> anyhow::Result<String> {
        let Self { path, arguments } = self.clone();
        let name = self.path.display();
        let run = move || Command::new(path).args(arguments).stdin(Stdio::null()).output();
        let output = tokio::task::spawn_blocking(run).await?.with_context(|| format!("cannot run {name}"))?;
        ensure!(output.status.success(), "{name} says: {}", String::from_utf8_lossy(&output.stderr).trim());
        Ok(String::from_utf8(output.stdout)?.trim().to_owned())
    }

    /// Runs a command that prints a token. The command does not say how long that lasts, and keeps its own copy.
    pub(super) async fn bearer(&self) -> anyhow::Result<super::Grant> {
        Ok((super::Secret::Bearer(self.run().await?), std::time::Duration::from_secs(300)))
    }
}

#[cfg(test)]
mod tests {
    use super::{
        super::{Secret, aws, azure, google},
        *,
    };

    /// Each of the vendors' commands is `echo`, so that its token is its arguments.
    #[tokio::test]
    async fn without_a_pods_identity_the_vendors_command_is_asked() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["aws", "az", "gcloud"] {
            std::os::unix::fs::symlink("/bin/echo", folder.path().join(name)).unwrap();
        }
        let shell = Environment::of(&[("PATH", folder.path().to_str().unwrap()), ("AWS_REGION", "eu-west-1")]);
        let server = "https://shop.prometheus.monitor.azure.us".parse().unwrap();
        for (tool, asked) in
            [(azure::tool(&shell, &server), "monitor.azure.us --query"), (google::tool(&shell), "auth print")]
        {
            let (Secret::Bearer(token), _) = tool.unwrap().bearer().await.unwrap() else { panic!("{asked}") };
            assert!(token.contains(asked), "{token}");
        }
        let refusal = aws::Identity::find(&shell, &server).unwrap().grant().await.err().unwrap();
        assert_eq!(refusal.to_string(), "aws printed no credentials");
        assert!(google::tool(&Environment::of(&[])).is_none());
    }
}
