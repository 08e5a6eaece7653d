use super::output::{self, Format};
use super::{Context, Result};
use crate::service::events::{self, Explained};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the latest events, newest first
    List {
        /// Only those of the app with this id
        #[arg(long)]
        app: Option<String>,
        #[arg(long, default_value_t = 50)]
        limit: u32,
        #[command(flatten)]
        format: Format,
    },
    /// Explain everything under the reference that a person was shown
    Show {
        reference: String,
        #[command(flatten)]
        format: Format,
    },
}

impl Command {
    pub fn run(self, context: &Context) -> Result {
        let core = context.open()?;
        match self {
            Self::List { app, limit, format } => {
                let filter = events::filter_by_names(&core, None, app.as_deref(), None)?;
                let found = events::list(&core, &filter, limit)?;
                format.print(&found, |found| {
                    let rows = found.iter().map(|explained| explained.event.clone()).map(|event| {
                        let (app, user) =
                            (event.app_id.unwrap_or_default(), event.username.unwrap_or_default());
                        [
                            event.at.to_string(),
                            event.reference,
                            event.kind.name().into(),
                            event.code,
                            app,
                            user,
                            event.address,
                        ]
                    });
                    output::table(
                        ["TIME", "REFERENCE", "KIND", "CODE", "APP", "USER", "ADDRESS"],
                        rows,
                    )
                })
            }
            Self::Show { reference, format } => {
                let found = events::under_reference(&core, &reference)?;
                format.print(&found, |found| found.iter().try_for_each(explain))
            }
        }
    }
}

fn explain(Explained { event, explanation, remedy }: &Explained) -> Result {
    let detail = &event.detail;
    let mut rows = vec![("time", event.at.to_string()), (event.kind.name(), event.code.clone())];
    rows.extend(event.app_id.clone().map(|app| ("app", app)));
    rows.extend(event.username.clone().map(|user| ("user", user)));
    rows.push(("address", event.address.clone()));
    rows.extend(detail.steps.iter().map(|step| ("step", step.clone())));
    rows.extend(explanation.map(|text| ("cause", text.to_owned())));
    rows.extend(detail.expected.iter().map(|value| ("expected", value.clone())));
    rows.extend(detail.received.clone().map(|value| ("received", value)));
    rows.extend(remedy.map(|text| ("remedy", text.to_owned())));
    if let Some(released) = &detail.released {
        rows.push(("NameID", released.name_id.value.clone()));
        rows.extend(
            released
                .attributes
                .iter()
                .map(|a| ("attribute", format!("{} = {}", a.name, a.values.join(" | ")))),
        );
    }
    output::columns(rows.into_iter().map(|(label, text)| [label.to_owned(), text]))?;
    output::line("")
}
