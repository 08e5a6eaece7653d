use std::net::TcpListener;
use std::sync::Arc;

use super::{Context, Result, output};
use crate::service::{Core, Idp, demo, setup};
use crate::settings::{Settings, routes};
use crate::{jobs, web};

#[derive(clap::Args)]
pub struct Serve {
    /// Try it out: a data folder of its own, three users and a demo app, on loopback only
    #[arg(long)]
    demo: bool,
}

impl Serve {
    pub fn run(self, context: Context) -> Result {
        let author = context.author();
        let Context { mut given, clock } = context;
        let wanted = self.settings(given.resolve()?)?.listen;
        let listener = TcpListener::bind(wanted)
            .map_err(|error| format!("cannot listen on {wanted}: {error}"))?;
        // With port 0, only now is it known what the default public URL is.
        given.listen = Some(listener.local_addr()?.to_string());
        let idp =
            Arc::new(Idp::unlock(Core::open(self.settings(given.resolve()?)?)?, clock.now())?);

        let url = idp.settings.public_url.clone();
        if !url.is_https() && !url.is_loopback() {
            log::warn!(
                "the public URL is plain http: passwords and sessions can be read on the way"
            );
        }
        let accounts = if self.demo { demo::prepare(&idp, &author)? } else { Vec::new() };
        let setup_token = setup::offer(&idp, clock.now())?;
        let state = web::State::new(Arc::clone(&idp), clock.clone(), self.demo)?;

        actix_web::rt::System::new().block_on(async {
            let _scheduler = jobs::start(idp, clock).await?;
            log::info!("listening on {}", listener.local_addr()?);
            let server = actix_web::rt::spawn(web::serve(state, listener)?);
            // It starts to heed SIGTERM at its first turn, which must come before we say that we are ready.
            tokio::task::yield_now().await;
            if self.demo {
                output::line(format!(
                    "Open {} and sign in as one of these users:",
                    url.to(routes::DEMO)
                ))?;
                let rows = accounts
                    .iter()
                    .map(|(name, password)| [format!("  {name}"), password.expose().to_owned()]);
                output::table(["  username", "password"], rows)?;
                output::line(format!("The admin's console is at {}", url.to("/admin")))?;
            }
            if let Some(token) = setup_token {
                output::line("There is no admin yet. This link creates one, and works once:")?;
                output::line(format!("  {}?token={}", url.to(routes::SETUP), token.expose()))?;
            }
            output::line(format!("Sealgate is ready at {}", url.to("")))?;
            Ok(server.await??)
        })
    }

    /// The demo prints its passwords, so it must touch no real data and be reachable by nobody else.
    fn settings(&self, settings: Settings) -> Result<Settings> {
        if !self.demo {
            return Ok(settings);
        }
        if !settings.listen.ip().is_loopback() || !settings.public_url.is_loopback() {
            return Err("the demo runs only on a loopback address: change the settings listen and public_url".into());
        }
        Ok(Settings {
            data_dir: settings.data_dir.join("demo"),
            database_url: None,
            master_key: None,
            ..settings
        })
    }
}
