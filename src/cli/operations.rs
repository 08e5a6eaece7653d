//! Commands about the installation as a whole.

use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

use super::output::{self, Format};
use super::{Context, Result};
use crate::service::doctor::{self, Health};
use crate::service::{backup, export, keyring};

pub fn export(context: &Context) -> Result {
    Ok(stdout().write_all(export::export(&context.open()?)?.as_bytes())?)
}

pub fn backup(context: &Context, file: &Path) -> Result {
    let rows = backup::write(&context.given.resolve()?, file, context.clock.now())?;
    output::line(format!(
        "Wrote {rows} rows to {}. Keep it private: it holds password hashes and personal data. Restoring it needs the master key, so keep that too.",
        file.display()
    ))
}

pub fn restore(context: &Context, file: &Path) -> Result {
    let restored = backup::restore(&context.given.resolve()?, file)?;
    output::warnings(restored.warning.as_slice());
    output::line(format!("Restored {} rows, as they were at {}.", restored.rows, restored.made_at))
}

pub fn doctor(context: &Context, format: Format) -> Result {
    let checks = doctor::examine(context.given.resolve(), context.clock.now());
    format.print(&checks, |checks| {
        checks.iter().try_for_each(|check| {
            output::line(format!(
                "{:8} {}: {}",
                format!("{:?}", check.health).to_lowercase(),
                check.name,
                check.finding
            ))?;
            check.remedy.map_or(Ok(()), |remedy| output::line(format!("{:8} {remedy}", "")))
        })
    })?;
    match checks.iter().find(|check| check.health == Health::Failed) {
        Some(check) => Err(format!("{}: {}", check.name, check.finding).into()),
        None => Ok(()),
    }
}

#[derive(clap::Subcommand)]
pub enum MasterKey {
    /// Seal the database's secrets under another key. No NameID changes
    Rotate {
        /// Holds the new key, or is made with a random one
        #[arg(long, value_name = "FILE")]
        new_key_file: PathBuf,
    },
}

impl MasterKey {
    pub fn run(self, context: &Context) -> Result {
        let Self::Rotate { new_key_file } = self;
        keyring::rotate_master_key(&context.open()?, &new_key_file, &context.author())?;
        output::line(format!(
            "The master key is now the one in {}. Give it to every node before its next start.",
            new_key_file.display()
        ))?;
        output::line("Earlier backups still need the old key.")
    }
}
