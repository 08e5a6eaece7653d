use super::output::{self, Format};
use super::{Context, Result};
use crate::service::api_tokens;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a token, and print it this once
    Create {
        name: String,
        #[arg(long)]
        read_only: bool,
        /// [default: it lasts until it is revoked]
        #[arg(long, value_name = "DAYS")]
        expires_days: Option<u32>,
    },
    /// List the tokens, without their secrets
    List(Format),
    /// Stop a token from working
    Revoke { name: String },
}

impl Command {
    pub fn run(self, context: &Context) -> Result {
        let (core, author) = (context.open()?, context.author());
        match self {
            Self::Create { name, read_only, expires_days } => output::line(
                api_tokens::create(&core, &name, read_only, expires_days, &author)?.expose(),
            ),
            Self::List(format) => format.print(&api_tokens::list(&core)?, |tokens| {
                let rows = tokens.iter().map(|token| {
                    [
                        token.name.clone(),
                        output::yes_no(token.read_only),
                        token.expires_at.map_or("never".to_owned(), |at| at.to_string()),
                    ]
                });
                output::table(["NAME", "READ-ONLY", "EXPIRES"], rows)
            }),
            Self::Revoke { name } => {
                api_tokens::revoke(&core, &name, &author)?;
                output::line(format!("Revoked {name}."))
            }
        }
    }
}
