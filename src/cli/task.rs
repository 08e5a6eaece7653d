use super::output::{self, Format};
use super::{Context, Result};
use crate::service::tasks;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the tasks. With --json, their history too
    List(Format),
    /// Run a task now
    Run {
        name: String,
        #[command(flatten)]
        format: Format,
    },
}

impl Command {
    pub fn run(self, context: &Context) -> Result {
        let core = context.open()?;
        match self {
            Self::List(format) => format.print(&tasks::list(&core)?, |tasks| {
                let rows = tasks.iter().map(|task| {
                    let last =
                        task.runs.first().map(|run| format!("{} {}", run.started_at, run.summary));
                    let every = format!("{} min", task.schedule.interval_minutes);
                    [
                        task.name.into(),
                        task.title.into(),
                        output::yes_no(task.schedule.enabled),
                        every,
                        last.unwrap_or("never".into()),
                    ]
                });
                output::table(["NAME", "TITLE", "ENABLED", "EVERY", "LAST RUN"], rows)
            }),
            Self::Run { name, format } => match tasks::run_now(&core, &name, &context.author())? {
                run if run.succeeded => format.print(&run, |run| output::line(&run.summary)),
                run => Err(run.summary.into()),
            },
        }
    }
}
