use std::path::Path;

use super::output::{self, Format};
use super::{Context, Result};
use crate::model::key::{KeyPatch, KeyType, parse_moment};
use crate::service::keys::{self, KeyStatus, NewKey};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a key with a self-signed certificate
    Generate {
        /// rsa2048, rsa3072, rsa4096 or p256
        #[arg(long = "type", value_name = "TYPE", default_value = "rsa2048", value_parser = key_type)]
        kind: KeyType,
        #[command(flatten)]
        naming: Naming,
    },
    /// Import a key from PEM, DER, base64 or PKCS #12 (.pfx, .p12)
    Import {
        file: String,
        /// Its certificate, if that is not in the same file
        #[arg(long, value_name = "FILE")]
        certificate: Option<String>,
        /// The variable that holds the file's password
        #[arg(long, value_name = "NAME")]
        password_env: Option<String>,
        /// Read the file's password from standard input
        #[arg(long, conflicts_with = "password_env")]
        password_stdin: bool,
        #[command(flatten)]
        naming: Naming,
    },
    /// List the keys, and the apps that are on each
    List(Format),
    /// Publish a key in our metadata, beside the one in use
    Stage { name: String },
    /// Sign with a key: for all apps, or for one
    Activate {
        name: String,
        #[arg(long)]
        app: Option<String>,
        /// A date, or a date and time, in UTC
        #[arg(long, default_value = "now")]
        at: String,
    },
    /// Take a key that no app uses out of our metadata. It stays in the store
    Retire { name: String },
    /// Destroy a key that no app uses
    Delete { name: String },
}

#[derive(clap::Args)]
pub struct Naming {
    #[arg(long)]
    name: Option<String>,
    /// Publish it in our metadata at once
    #[arg(long)]
    stage: bool,
    #[command(flatten)]
    format: Format,
}

fn key_type(text: &str) -> std::result::Result<KeyType, serde_json::Error> {
    serde_json::from_value(text.to_lowercase().replace('-', "").into())
}

impl Command {
    pub fn run(self, context: &Context) -> Result {
        let (core, author) = (context.open()?, context.author());
        let add = |patch: KeyPatch, Naming { name, stage, format }| {
            let name = keys::add(
                &core,
                name.as_deref(),
                &NewKey::from_patch(&core, &patch, Path::new(""), author.now)?,
                stage,
                &author,
            )?;
            let status = keys::find(&core, &name, author.now)?;
            format.print(&status, |_| output::line(format!("Added the key {name}. Nothing is signed with it until `sealgate key activate {name}`.")))
        };
        match self {
            Self::Generate { kind, naming } => {
                return add(KeyPatch { generate: Some(kind), ..Default::default() }, naming);
            }
            Self::Import { file, certificate, password_env, password_stdin, naming } => {
                let password = password_stdin.then(super::user::read_line).transpose()?;
                return add(
                    KeyPatch {
                        file: Some(file),
                        certificate_file: certificate,
                        password,
                        password_env,
                        ..Default::default()
                    },
                    naming,
                );
            }
            Self::List(format) => {
                let heading = ["NAME", "STATE", "KEY", "EXPIRES", "APPS", "SHA-256"];
                return format.print(&keys::list(&core, author.now)?, |keys| {
                    output::table(heading, keys.iter().map(row))
                });
            }
            Self::Stage { name } => keys::set_published(&core, &name, true, &author)?,
            Self::Retire { name } => keys::set_published(&core, &name, false, &author)?,
            Self::Activate { name, app, at } => keys::activate(
                &core,
                &name,
                app.as_deref(),
                parse_moment("--at", &at, author.now)?,
                &author,
            )?,
            Self::Delete { name } => keys::delete(&core, &name, &author)?,
        }
        output::line("Done.")
    }
}

fn row(key: &KeyStatus) -> [String; 6] {
    let expires = key.summary.not_after.map(|end| end.format("%F")).unwrap_or_default();
    [
        key.info.name.clone(),
        key.state.clone(),
        key.summary.key.clone(),
        expires,
        key.apps.len().to_string(),
        key.summary.sha256.clone(),
    ]
}
