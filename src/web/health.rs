//! Probes for supervisors and load balancers.

use actix_web::HttpResponse;
use actix_web::web::Data;

use super::State;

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
