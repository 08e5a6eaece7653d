//! Who sent a request.

use std::future::{Ready, ready};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actix_web::http::header;
use actix_web::web::Data;
use actix_web::{FromRequest, HttpRequest};
use ipnet::IpNet;

use super::State;
use super::cookies::Jar;
use super::error::Error;
use crate::service::Visit;

impl FromRequest for Visit {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut actix_web::dev::Payload) -> Self::Future {
        let Some(state) = request.app_data::<Data<State>>() else {
            return ready(Err(Error::internal("the server has no state")));
        };
        let settings = &state.idp.settings;
        let user_agent =
            request.headers().get(header::USER_AGENT).and_then(|value| value.to_str().ok());
        if settings.trusted_proxies.is_empty()
            && request.headers().contains_key(header::X_FORWARDED_FOR)
        {
            state.proxy_warning.call_once(|| {
                log::warn!("a request has X-Forwarded-For but trusted_proxies is not set: behind a proxy, everybody shares one throttle");
            });
        }
        ready(Ok(Self {
            now: state.clock.now(),
            address: client_address(request, &settings.trusted_proxies),
            user_agent: user_agent.unwrap_or_default().to_owned(),
            session_token: Jar::Session.get(&settings.public_url, request),
        }))
    }
}

/// Each proxy appends the address that it saw, so the list is read from its end, and only for as
/// long as the one who wrote the entry is trusted.
fn client_address(request: &HttpRequest, trusted: &[IpNet]) -> IpAddr {
    let mut address =
        request.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip().to_canonical());
    let lines: Vec<_> = request.headers().get_all(header::X_FORWARDED_FOR).collect();
    for entry in lines.iter().rev().flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')) {
        let text = std::str::from_utf8(entry.trim_ascii()).unwrap_or_default();
        match text
            .parse::<IpAddr>()
            .or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()))
        {
            Ok(next) if trusted.iter().any(|range| range.contains(&address)) => {
                address = next.to_canonical()
            }
            _ => break,
        }
    }
    address
}
