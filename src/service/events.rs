//! Recording what happened, under a reference that the person can pass on.

use serde::Serialize;

use super::{Core, Result, Visit};
use crate::crypto;
use crate::model::event::{Attempt, Detail, Event, Kind, Outcome, Released};
use crate::model::refusal::{Code, Refusal};
pub use crate::store::EventFilter;

/// What the person is told of a refusal.
#[derive(Debug, Clone)]
pub struct Notice {
    pub code: Code,
    pub reference: String,
}

/// An event with what its code means.
#[derive(Debug, Serialize)]
pub struct Explained {
    #[serde(flatten)]
    pub event: Event,
    pub explanation: Option<&'static str>,
    pub remedy: Option<&'static str>,
}

/// Newest first.
pub fn list(core: &Core, filter: &EventFilter, limit: u32) -> Result<Vec<Explained>> {
    let explain = |event: Event| {
        let code = Code::from_name(&event.code);
        Explained {
            event,
            explanation: code.map(Code::explanation),
            remedy: code.map(Code::remedy),
        }
    };
    Ok(core.store.read(|db| db.events(filter, limit))?.into_iter().map(explain).collect())
}

pub(super) fn new_attempt() -> Result<Attempt> {
    Ok(Attempt { reference: crypto::random_readable::<12>()?, ..Default::default() })
}

pub(super) fn success(
    kind: Kind,
    attempt: &Attempt,
    visit: &Visit,
    released: Option<Released>,
) -> Event {
    let (user_id, username) = attempt.user.clone().unzip();
    Event {
        reference: attempt.reference.clone(),
        at: visit.now,
        kind,
        outcome: Outcome::Success,
        code: "ok".to_owned(),
        app_id: attempt.app_id.clone(),
        user_id,
        username,
        address: visit.address.to_string(),
        detail: Detail {
            steps: attempt.steps.clone(),
            request: attempt.request.clone(),
            released,
            ..Default::default()
        },
    }
}

pub(super) fn refusal(kind: Kind, attempt: &Attempt, visit: &Visit, refusal: Refusal) -> Event {
    let Refusal { code, expected, received } = refusal;
    let app = attempt.app_id.as_deref().unwrap_or("-");
    log::info!(
        "refused {}: reference {}, app {app}, from {}",
        code.name(),
        attempt.reference,
        visit.address
    );
    let event = success(kind, attempt, visit, None);
    let detail = Detail { expected, received, ..event.detail };
    Event { outcome: Outcome::Refused, code: code.name().to_owned(), detail, ..event }
}

/// Records a refusal that changes nothing else.
pub(super) fn refuse(
    core: &Core,
    kind: Kind,
    attempt: &Attempt,
    visit: &Visit,
    cause: Refusal,
) -> Result<Notice> {
    let notice = Notice { code: cause.code, reference: attempt.reference.clone() };
    core.store.record(|db| db.add_event(refusal(kind, attempt, visit, cause)))?;
    Ok(notice)
}

/// Records the refusal of a request that was not even read.
pub fn refuse_unread(core: &Core, kind: Kind, visit: &Visit, cause: Refusal) -> Result<Notice> {
    refuse(core, kind, &new_attempt()?, visit, cause)
}
