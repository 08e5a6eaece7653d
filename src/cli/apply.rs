use std::path::PathBuf;

use super::output::{self, Format};
use super::{Context, Result};
use crate::service::apply::apply;
use crate::service::changes::Mode;

#[derive(clap::Args)]
pub struct Apply {
    file: PathBuf,
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    format: Format,
}

impl Apply {
    pub fn run(self, context: &Context) -> Result {
        let mode = if self.dry_run { Mode::DryRun } else { Mode::Save };
        let report = apply(&context.open()?, &self.file, mode, &context.author())?;
        self.format.print(&report, |report| {
            output::warnings(&report.warnings);
            report.changes.iter().try_for_each(|change| output::line(change.to_string()))?;
            output::line(match (report.changes.len(), mode) {
                (0, _) => "No changes.".to_owned(),
                (count, Mode::Save) => format!("Changes made: {count}."),
                (count, Mode::DryRun) => {
                    format!("Changes that would be made: {count}. Nothing was saved.")
                }
            })
        })
    }
}
