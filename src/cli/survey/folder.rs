//! Brings a folder of manifests or patches up to date.

use std::{fs, path::Path};

use anyhow::Context;

use crate::{
    cli::output,
    survey::files::{Folder, Plan, Step},
};

/// `plan` is given what the folder holds.
pub fn update(folder: &Path, plan: impl FnOnce(&Folder) -> anyhow::Result<Plan>) -> anyhow::Result<()> {
    let earlier = read(folder).with_context(|| format!("cannot read the folder {}", folder.display()))?;
    let mut plan = plan(&earlier)?;
    for step in plan.steps(&earlier) {
        carry_out(folder, &step).with_context(|| format!("cannot update the folder {}", folder.display()))?;
    }
    plan.warnings.iter().for_each(|warning| output::warn(format!("In {}: {warning}", folder.display())));
    Ok(())
}

fn read(folder: &Path) -> std::io::Result<Folder> {
    let mut files = Folder::new();
    for within in ["", "helm/"].into_iter().filter(|within| folder.join(within).is_dir()) {
        for entry in fs::read_dir(folder.join(within))? {
            let path = entry?.path();
            if path.is_file() && path.extension().is_some_and(|ending| ending == "yaml" || ending == "sh") {
                let name = format!("{within}{}", path.file_name().unwrap_or_default().display());
                files.insert(name, String::from_utf8_lossy(&fs::read(&path)?).into_owned());
            }
        }
    }
    Ok(files)
}

fn carry_out(folder: &Path, step: &Step) -> anyhow::Result<()> {
    match step {
        Step::Write { name, text } => {
            let path = folder.join(name);
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            output::write(&path, text)?;
            #[cfg(unix)]
            if name.ends_with(".sh") {
                fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
            }
        }
        Step::Delete { name } => fs::remove_file(folder.join(name))?,
        Step::Rename { name, to } => {
            let numbered = (2..).map(|number| format!("{to}-{number}"));
            let free = std::iter::once(to.clone()).chain(numbered).find(|to| !folder.join(to).exists());
            fs::rename(folder.join(name), folder.join(free.unwrap_or_default()))?;
        }
    }
    Ok(())
}
