//! Deciding whether a message is from the app that it names.

use std::time::Duration;

use roxmltree::Node;

use super::{Checked, Core, files};
use crate::model::app::App;
use crate::model::certificate::Certificate;
use crate::model::endpoint::Binding;
use crate::model::event::Attempt;
use crate::model::refusal::{Code, Refusal};
use crate::model::sign_in::SignInRequest;
use crate::model::{Timestamp, minutes};
use crate::saml::authn_request::AuthnRequest;
use crate::saml::binding::Inbound;
use crate::saml::message::Message;
use crate::saml::ns;
use crate::saml::verify::{self, Sender};
use crate::saml::xml::NodeExt;
use crate::settings::routes;

/// Long enough to reload the login page, whose URL holds the request.
const MAX_AGE: Duration = minutes(15);
const SHA1_NOTE_INTERVAL: Duration = minutes(60);

/// The last part is the verdict on its version, which the SP can be told.
pub(super) fn authn_request(
    core: &Core,
    binding: Binding,
    parameters: &[u8],
    attempt: &mut Attempt,
    now: Timestamp,
) -> Checked<(App, SignInRequest, Result<(), Refusal>)> {
    let inbound =
        Inbound::from_browser(binding, parameters, "SAMLRequest", &core.settings.message_limits)?;
    let document = inbound.xml.parse()?;
    let element = document.root_element();
    keep_request(&inbound, element, AuthnRequest::NAME, attempt);
    let unverified = AuthnRequest::read(element)?;
    attempt.step(format!("Received an AuthnRequest over the {} binding.", binding.name()));
    let app = issuer(core, &unverified.header.issuer, attempt)?;

    let is_signed =
        counts_as_signed(&app, app.requires_signed_requests(), &inbound, element, attempt);
    let AuthnRequest { header, request } =
        if is_signed { verified(core, &app, &inbound, element, attempt, now)? } else { unverified };
    // Without one, a request signed for another IdP could be replayed here (Bindings 3.4.5.2).
    let needs_destination = is_signed && !app.settings.allow_missing_destination;
    header.check_destination(&core.settings.public_url.to(routes::SIGN_IN), needs_destination)?;
    if is_signed {
        header.check_age(MAX_AGE, now)?;
    }
    let request = SignInRequest { is_signed, relay_state: inbound.relay_state.clone(), ..request };
    Ok((app, request, header.check_version()))
}

/// Anything but the expected message, sent here by mistake, might hold an assertion or an artifact.
pub(super) fn keep_request(
    inbound: &Inbound,
    element: Node,
    expected: &str,
    attempt: &mut Attempt,
) {
    let is_bearer = |node: Node| ["Assertion", "Artifact"].contains(&node.tag_name().name());
    if element.is(ns::PROTOCOL, expected) && !element.document().descendants().any(is_bearer) {
        attempt.keep_request(inbound.xml.as_str());
    }
}

/// Whether a message's signature is to be checked: if it must have one, or has one that can be.
pub(super) fn counts_as_signed(
    app: &App,
    must_sign: bool,
    inbound: &Inbound,
    element: Node,
    attempt: &mut Attempt,
) -> bool {
    let claims_signature = verify::claims_signature(inbound, element);
    let is_signed = must_sign || (claims_signature && !app.sp.signing_certificates.is_empty());
    if !is_signed {
        attempt.step(match claims_signature {
            true => "It is signed, but no certificate is on file: it was treated as unsigned.",
            false => "It is not signed, which this app is allowed.",
        });
    }
    is_signed
}

/// With the certificates from its file, if it names one.
pub(super) fn with_file_certificates(core: &Core, mut app: App) -> Result<App, Refusal> {
    if let Some(name) = &app.settings.sp_certificate_file {
        let read = files::read_certificates(&core.settings, "sp_certificate_file", name, None)
            .map_err(|error| Code::KeyFileUnusable.received(error))?;
        let read = Certificate::without_issuers(read);
        app.sp.encryption_certificates.extend(read.iter().cloned());
        app.sp.signing_certificates.extend(read);
    }
    Ok(app)
}

/// The enabled app that has this entity ID.
pub(super) fn issuer(core: &Core, entity_id: &str, attempt: &mut Attempt) -> Checked<App> {
    let app = core.store.look_up(|db| db.app_by_entity_id(entity_id))?;
    let app = app.ok_or_else(|| Code::UnknownIssuer.received(entity_id))?;
    attempt.app_id = Some(app.id.clone());
    attempt.step(format!("Its issuer is the app {}.", app.id));
    if app.enabled { Ok(with_file_certificates(core, app)?) } else { Err(Code::AppDisabled.into()) }
}

/// The message as the app signed it.
pub(super) fn verified<T: Message>(
    core: &Core,
    app: &App,
    inbound: &Inbound,
    element: Node,
    attempt: &mut Attempt,
    now: Timestamp,
) -> Checked<T> {
    let sender = Sender {
        entity_id: &app.sp.entity_id,
        certificates: &app.sp.signing_certificates,
        allow_sha1: core.settings.allow_sha1 && app.settings.allow_sha1,
    };
    let verified = verify::verify::<T>(inbound, element, &sender)?;
    let sha1 = verified.used_sha1();
    attempt.step(if sha1 {
        "Its signature holds, but uses SHA-1."
    } else {
        "Its signature holds."
    });

    // The warning comes with the first use of SHA-1, and goes once the SP has stopped for a while.
    let is_recent = app.sha1_seen_at.is_some_and(|seen| now < seen + SHA1_NOTE_INTERVAL);
    if !is_recent && (sha1 || app.sha1_seen_at.is_some()) {
        core.store.record(|db| db.set_sha1_seen(&app.id, sha1.then_some(now)))?;
    }
    Ok(verified.into_inner())
}
