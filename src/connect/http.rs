//! HTTP calls, each to an address that the guard allows.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ureq::config::Config;
use ureq::http::{self, HeaderMap, Method, Uri};
use ureq::tls::{RootCerts, TlsConfig, TlsProvider};
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};
use url::Url;

use super::guard::{self, Policy};

const MAX_REDIRECTS: usize = 5;

pub struct Call<'a> {
    pub method: Method,
    pub url: &'a str,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    /// For all of it, redirects included.
    pub timeout: Duration,
    pub max_bytes: usize,
    /// The content is signed, so plain http will do.
    pub is_signed: bool,
    /// Only for a call that carries no secret.
    pub follows_redirects: bool,
    /// Not for a URL that came from elsewhere.
    pub allow_loopback: bool,
}

#[derive(Clone)]
pub struct Answer {
    pub status: u16,
    headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

/// How an error starts that comes from the handshake.
pub const TLS_FAILED: &str = "TLS failed";

impl<'a> Call<'a> {
    pub fn get(url: &'a str, timeout: Duration, max_bytes: usize) -> Self {
        Self::new(Method::GET, url, timeout, max_bytes)
    }

    pub fn post(url: &'a str, timeout: Duration, max_bytes: usize) -> Self {
        Self::new(Method::POST, url, timeout, max_bytes)
    }

    pub(super) fn new(method: Method, url: &'a str, timeout: Duration, max_bytes: usize) -> Self {
        Self {
            method,
            url,
            headers: Vec::new(),
            body: Vec::new(),
            timeout,
            max_bytes,
            is_signed: false,
            follows_redirects: false,
            allow_loopback: true,
        }
    }

    /// An error says what went wrong, in words for an admin.
    pub fn send(&self) -> Result<Answer, String> {
        let deadline = Instant::now() + self.timeout;
        let mut url = Url::parse(self.url).map_err(|error| error.to_string())?;
        let went_outside = Arc::new(AtomicBool::new(!self.allow_loopback));
        for _ in 0..=MAX_REDIRECTS {
            let policy = Policy {
                is_protected: self.is_signed || url.scheme() == "https",
                allow_loopback: !went_outside.load(Ordering::Relaxed),
            };
            let resolver = Guarded { policy, went_outside: Arc::clone(&went_outside) };
            let answer = self
                .once(&url, resolver, deadline.saturating_duration_since(Instant::now()))
                .map_err(|error| self.explain(error))?;
            match (answer.status, answer.header("location")) {
                (301..=303 | 307 | 308, Some(next)) if self.follows_redirects => {
                    url = url
                        .join(next)
                        .map_err(|_| "it redirects to something that is not a URL")?;
                }
                _ => return Ok(answer),
            }
        }
        Err(format!("it redirects more than {MAX_REDIRECTS} times"))
    }

    fn once(&self, url: &Url, resolver: Guarded, timeout: Duration) -> Result<Answer, ureq::Error> {
        let config = Config::builder()
            .tls_config(
                TlsConfig::builder()
                    .provider(TlsProvider::NativeTls)
                    .root_certs(RootCerts::PlatformVerifier)
                    .build(),
            )
            .timeout_global(Some(timeout))
            .max_redirects(0)
            .http_status_as_error(false)
            // A proxy would resolve the name itself, out of the guard's sight.
            .proxy(None)
            .user_agent(concat!("Sealgate/", env!("CARGO_PKG_VERSION")))
            .build();
        let agent = ureq::Agent::with_parts(config, DefaultConnector::default(), resolver);
        let request =
            http::Request::builder().method(&self.method).uri(&url[..url::Position::AfterQuery]);
        let request = self
            .headers
            .iter()
            .fold(request, |request, (name, value)| request.header(*name, value));
        let response = if self.body.is_empty() {
            agent.run(request.body(())?)?
        } else {
            agent.run(request.body(&self.body[..])?)?
        };
        let (parts, body) = response.into_parts();
        let body = body.into_with_config().limit(self.max_bytes as u64 + 1).read_to_vec()?;
        Ok(Answer { status: parts.status.as_u16(), headers: parts.headers, body })
    }

    fn explain(&self, error: ureq::Error) -> String {
        let text = match error {
            ureq::Error::Timeout(_) => {
                format!("there was no answer within {} seconds", self.timeout.as_secs())
            }
            ureq::Error::BodyExceedsLimit(_) => {
                format!("the answer is over the size limit of {} bytes", self.max_bytes)
            }
            ureq::Error::NativeTls(cause) => format!("{TLS_FAILED}: {}", super::explain(&cause)),
            ureq::Error::Io(cause) => cause.to_string(),
            other => other.to_string(),
        };
        super::explain(&text)
    }
}

/// The connection goes to the very addresses that were checked.
#[derive(Debug)]
struct Guarded {
    policy: Policy,
    went_outside: Arc<AtomicBool>,
}

impl Resolver for Guarded {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let addresses = DefaultResolver::default().resolve(uri, config, timeout)?;
        for address in addresses.iter().map(|socket| socket.ip()) {
            guard::check(address, self.policy).map_err(std::io::Error::other)?;
            self.went_outside.fetch_or(!address.is_loopback(), Ordering::Relaxed);
        }
        Ok(addresses)
    }
}
