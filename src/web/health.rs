//! Probes for supervisors, load balancers and Prometheus.

use actix_web::web::Data;
use actix_web::{HttpRequest, HttpResponse};

use super::{State, api};
use crate::service::metrics;

pub async fn alive() -> HttpResponse {
    HttpResponse::Ok().content_type("text/plain").body("ok\n")
}

pub async fn ready(state: Data<State>) -> HttpResponse {
    match state.run(|idp| idp.check_database()).await {
        Ok(()) => alive().await,
        Err(error) => {
            error.log();
            HttpResponse::ServiceUnavailable()
                .content_type("text/plain")
                .body("the database is not available\n")
        }
    }
}

pub async fn metrics(
    state: Data<State>,
    request: HttpRequest,
) -> Result<HttpResponse, api::Problem> {
    if !state.idp.settings.metrics_public {
        api::authorise(&state, &request).await?;
    }
    let (hashes, now) = (state.hashes.load(), state.clock.now());
    let text = state.run(move |idp| metrics::scrape(idp, hashes, now)).await?;
    Ok(HttpResponse::Ok()
        .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
        .body(text))
}
