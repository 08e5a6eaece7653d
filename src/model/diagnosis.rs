//! Noticing that what arrived was nearly right.

use url::Url;

use super::event::Event;
use super::refusal::Code;
use super::{Timestamp, minutes};

/// How two names or URLs differ, if that is only in ways which are easy to overlook.
pub fn near_miss(expected: &str, received: &str) -> Option<String> {
    type Blur = fn(&str) -> String;
    const BLURS: [(&str, Blur); 7] = [
        ("letter case", str::to_lowercase),
        ("the query", |text| text.split('?').next().unwrap_or(text).to_owned()),
        ("a trailing slash", |text| text.trim_end_matches('/').to_owned()),
        ("the port", without_port),
        ("http for https, or the reverse", |text| text.replacen("https://", "http://", 1)),
        ("www", |text| text.replacen("www.", "", 1)),
        ("an https:// in front", |text| text.trim_start_matches("https://").to_owned()),
    ];
    let same_under = |blurs: &[(&str, Blur)]| {
        let blur = |text: &str| blurs.iter().fold(text.to_owned(), |text, (_, blur)| blur(&text));
        blur(expected) == blur(received)
    };
    // The fewest blurs that make the two equal.
    let subsets = (0..1u32 << BLURS.len()).filter(|set| set.count_ones() <= 2);
    let pick = |set: u32| {
        (0..BLURS.len()).filter(|n| set >> n & 1 == 1).map(|n| BLURS[n]).collect::<Vec<_>>()
    };
    if host_part(expected) != host_part(received) {
        return None;
    }
    let needed = subsets.map(pick).filter(|blurs| same_under(blurs)).min_by_key(Vec::len)?;
    let names: Vec<&str> = needed.iter().map(|(name, _)| *name).collect();
    (!names.is_empty())
        .then(|| format!("It differs from {expected} only by {}.", names.join(" and by ")))
}

/// A quick test that rules most pairs out.
fn host_part(text: &str) -> String {
    let rest = text.split_once("://").map_or(text, |(_, rest)| rest).to_lowercase();
    rest.trim_start_matches("www.").split([':', '/', '?']).next().unwrap_or_default().to_owned()
}

fn without_port(text: &str) -> String {
    let Some((scheme, rest)) = text.split_once("://").filter(|_| Url::parse(text).is_ok()) else {
        return text.to_owned();
    };
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let host = authority
        .rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(authority, |(host, _)| host);
    format!("{scheme}://{host}{path}")
}

/// What stands out about a refusal, from its own facts.
pub fn observations(event: &Event) -> Vec<String> {
    let (detail, received) = (&event.detail, event.detail.received.as_deref().unwrap_or_default());
    match Code::from_name(&event.code) {
        Some(Code::RequestStale | Code::RequestFromFuture) => received
            .split(',')
            .next()
            .and_then(Timestamp::parse)
            .map(|issued| drift(issued, event.at))
            .into_iter()
            .collect(),
        Some(Code::SignatureInvalid) if detail.offered.is_some() => {
            vec!["The certificate that came with it is not the registered one. That is how it looks when an SP changes its key.".into()]
        }
        Some(Code::AccessDenied) => {
            let held = received.split(", ");
            held.flat_map(|role| {
                detail.expected.iter().filter_map(move |allowed| near_miss(allowed, role))
            })
            .collect()
        }
        _ => detail.expected.iter().filter_map(|expected| near_miss(expected, received)).collect(),
    }
}

fn drift(issued: Timestamp, now: Timestamp) -> String {
    let seconds = issued.seconds_since(now);
    let side = if seconds > 0 { "ahead of" } else { "behind" };
    let hour = minutes(60).as_secs();
    let off_the_hour = (seconds.unsigned_abs() + 90) % hour;
    let zone = if off_the_hour <= 180 && seconds.unsigned_abs() < 15 * hour {
        " That is a whole number of hours, so the SP may be sending local time as UTC."
    } else {
        ""
    };
    format!("The message's time is {} seconds {side} our clock.{zone}", seconds.abs())
}
