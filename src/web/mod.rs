//! HTTP. A handler parses, authorises, calls a service and renders.

mod account;
mod account_factors;
mod admin;
pub mod api;
mod assets;
mod consent;
mod cookies;
mod csrf;
mod demo;
mod editor;
mod error;
mod form;
mod health;
mod link_form;
mod login;
mod logout;
mod pages;
mod queue;
mod request;
mod reset;
mod saml;
mod second_factor;
mod setup;
pub mod signed_in;
mod steps;
mod user_fields;
mod view;

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use actix_web::body::MessageBody;
use actix_web::dev::{Server, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::http::header;
use actix_web::middleware::{DefaultHeaders, ErrorHandlers, Next, from_fn};
use actix_web::web::{self, Data};
use actix_web::{App, HttpResponse, HttpServer, guard};

use crate::clock::Clock;
use crate::service::{self, Idp};
use crate::settings::routes;
use pages::Pages;
use queue::Queue;

/// For the database and signing: enough to keep a core busy while some of them wait.
const THREADS_PER_CORE: usize = 3;
/// Workers only parse and render. Fewer of them do that for more requests at each waking.
const CORES_PER_WORKER: usize = 2;

pub struct State {
    pub idp: Arc<Idp>,
    pub clock: Clock,
    pub hashes: Queue,
    waiting_threads: Queue,
    pages: Pages,
    /// What the operator's templates link to.
    custom_files: HashMap<String, web::Bytes>,
    is_demo: bool,
    proxy_warning: Once,
}

type Reply = Result<HttpResponse, error::Error>;

impl State {
    pub fn new(idp: Arc<Idp>, clock: Clock, is_demo: bool) -> service::Result<Self> {
        let settings = &idp.settings;
        Ok(Self {
            hashes: Queue::new(settings.max_password_hashes, settings.max_password_queue),
            waiting_threads: Queue::new(64, 256),
            pages: Pages::load(settings).map_err(service::Error::Setup)?,
            custom_files: assets::read_folder(&settings.templates_dir.join("static"))
                .map_err(service::Error::Setup)?,
            idp,
            clock,
            is_demo,
            proxy_warning: Once::new(),
        })
    }

    /// Calls a service, off the worker's own thread.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Idp) -> service::Result<T> + Send + 'static,
    ) -> Result<T, error::Error> {
        let idp = Arc::clone(&self.idp);
        Ok(web::block(move || work(&idp)).await.map_err(error::Error::internal)??)
    }

    /// As [`Self::run`], for a service that waits on other systems: it gets a thread of its own, so
    /// that a slow one cannot hold up sign-ins.
    async fn run_apart<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Idp) -> service::Result<T> + Send + 'static,
    ) -> Result<T, error::Error> {
        let (idp, turn) = (Arc::clone(&self.idp), self.waiting_threads.turn().await?);
        let (sender, receiver) = tokio::sync::oneshot::channel();
        let spawned = std::thread::Builder::new().spawn(move || {
            let _turn = turn;
            drop(sender.send(work(&idp)));
        });
        spawned.map_err(error::Error::internal)?;
        Ok(receiver.await.map_err(error::Error::internal)??)
    }

    /// Sends the browser to one of our own routes.
    fn go_to(&self, route: &str) -> HttpResponse {
        see_other(&self.idp.settings.public_url.path(route))
    }
}

fn see_other(location: &str) -> HttpResponse {
    HttpResponse::SeeOther().insert_header((header::LOCATION, location)).finish()
}

pub fn serve(state: State, listener: TcpListener) -> std::io::Result<Server> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    // Each worker has its own threads, and every hash at once may fall to one of them.
    let threads = THREADS_PER_CORE * CORES_PER_WORKER + state.idp.settings.max_password_hashes;
    let state = Data::new(state);
    let server = HttpServer::new(move || app(state.clone()))
        .workers(cores.div_ceil(CORES_PER_WORKER))
        .worker_max_blocking_threads(threads)
        .client_request_timeout(Duration::from_secs(10))
        .tcp_nodelay(true)
        .shutdown_timeout(20);
    Ok(server.listen(listener)?.run())
}

pub fn app(
    state: Data<State>,
) -> App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse<impl MessageBody>,
        Error = actix_web::Error,
        InitError = (),
    >,
> {
    // Only for routes that change nothing: a HEAD must not use up a sign-in.
    let fetch = || web::route().guard(guard::Any(guard::Get()).or(guard::Head()));
    let mut site = web::scope(state.idp.settings.public_url.prefix())
        .service(
            web::resource(routes::SIGN_IN).get(saml::redirect_request).post(saml::post_request),
        )
        .service(web::resource(format!("{}/{{app:.+}}", routes::LAUNCH)).get(saml::launch))
        .service(web::resource(routes::ARTIFACT).post(saml::resolve_artifact))
        .service(web::resource(routes::METADATA).route(fetch().to(saml::metadata)))
        .service(
            web::resource(format!("{}/{{app:.*}}", routes::METADATA))
                .route(fetch().to(saml::metadata)),
        )
        .service(web::resource(routes::LOGIN).get(login::show).post(login::submit))
        .service(web::resource(format!("{}/{{app}}", routes::LOGIN)).get(login::show))
        .service(web::resource(routes::LOGOUT).get(logout::confirm).post(logout::submit))
        .service(
            web::resource(routes::SINGLE_LOGOUT)
                .get(logout::redirect_message)
                .post(logout::post_message),
        )
        .service(web::resource(logout::PROGRESS).get(logout::progress))
        .service(web::resource(logout::STANDING).get(logout::standing))
        .service(web::resource(logout::FINISH).get(logout::finish))
        .service(web::resource(routes::CONSENT).post(consent::submit))
        .service(
            web::resource(routes::SECOND_FACTOR)
                .get(second_factor::start)
                .post(second_factor::submit),
        )
        .service(web::resource(routes::RESET).get(reset::ask).post(reset::ask))
        .service(web::resource(routes::NEW_PASSWORD).get(reset::choose).post(reset::choose))
        .service(web::resource(routes::SETUP).get(setup::page).post(setup::page))
        .service(signed_in::resources())
        .service(web::resource("/static/custom/{file}").route(fetch().to(assets::serve_custom)))
        .service(web::resource("/static/{file}").route(fetch().to(assets::serve)))
        .service(web::resource("/metrics").route(fetch().to(health::metrics)))
        .service(api::scope())
        .service(web::resource("/healthz").route(fetch().to(health::alive)))
        .service(web::resource("/readyz").route(fetch().to(health::ready)));
    if state.is_demo {
        site = site
            .service(web::resource(routes::DEMO).get(demo::start))
            .service(web::resource(routes::DEMO_ACS).post(demo::consume));
    }
    let mut headers = DefaultHeaders::new()
        .add((header::CACHE_CONTROL, "no-store"))
        .add((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .add((header::X_FRAME_OPTIONS, "DENY"))
        // Not `no-referrer`, under which a POST to an ACS says `Origin: null`.
        .add((header::REFERRER_POLICY, "strict-origin"));
    if state.idp.settings.public_url.is_https() {
        headers = headers.add((header::STRICT_TRANSPORT_SECURITY, "max-age=31536000"));
    }
    App::new()
        .app_data(state)
        .service(site)
        .wrap(ErrorHandlers::new().default_handler(error::dress))
        .wrap(headers)
        .wrap(from_fn(timed))
}

async fn timed(
    state: Data<State>,
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> actix_web::Result<ServiceResponse<impl MessageBody>> {
    let areas = [
        (routes::SIGN_IN, "sign_in"),
        (routes::LAUNCH, "sign_in"),
        ("/saml2", "saml"),
        (routes::LOGIN, "login"),
        (admin::HOME, "console"),
        (api::BASE, "api"),
    ];
    let route =
        request.path().strip_prefix(state.idp.settings.public_url.prefix()).unwrap_or_default();
    let (area, started) = (
        areas.iter().find(|(start, _)| route.starts_with(start)).map_or("other", |(_, area)| area),
        Instant::now(),
    );
    let response = next.call(request).await;
    state.idp.metrics.time(area, started.elapsed());
    response
}
