//! Keeping a response under an artifact, and handing it to the app that it was made for.

use std::time::Duration;

use super::events::{self, Notice, new_attempt};
use super::trust;
use super::{Checked, Error, Idp, Result, Visit};
use crate::model::app::App;
use crate::model::event::{Attempt, Kind};
use crate::model::refusal::Code;
use crate::model::session::Session;
use crate::model::{Timestamp, minutes};
use crate::saml::artifact::{Artifact, ArtifactResolve, ArtifactResponse};
use crate::saml::binding::Inbound;
use crate::saml::message::Message;
use crate::saml::status::Status;
use crate::saml::xml::Element;
use crate::settings::routes;
use crate::store::{Db, Expiring, StoredArtifact};

const LIFETIME: Duration = Duration::from_secs(60);
const MAX_REQUEST_AGE: Duration = minutes(5);

pub(super) struct NewArtifact {
    artifact: Artifact,
    stored: StoredArtifact,
}

impl NewArtifact {
    /// The message is sealed: for a minute it is as good as a password.
    pub fn new(
        idp: &Idp,
        app: &App,
        session: Option<&Session>,
        message: &Element,
        attempt: &Attempt,
        now: Timestamp,
    ) -> Result<Self> {
        let artifact = Artifact::generate(idp.entity_id_for(Some(app)))?;
        let stored = StoredArtifact {
            app_id: app.id.clone(),
            session_id: session.map(|session| session.id.clone()),
            reference: attempt.reference.clone(),
            expires_at: now + LIFETIME,
            sealed_message: idp
                .keyring
                .data
                .seal(&purpose(&artifact), message.canonical().as_bytes())?,
        };
        Ok(Self { artifact, stored })
    }

    pub fn value(&self) -> String {
        self.artifact.to_base64()
    }

    pub fn save(&self, db: &mut Db, now: Timestamp) -> Result<()> {
        // Anyone can have a refusal made, so each one clears up after those before it.
        if self.stored.session_id.is_none() {
            db.remove_expired(Expiring::Artifacts, now, 2)?;
        }
        Ok(db.add_artifact(&self.artifact.hashed(), &self.stored)?)
    }
}

fn purpose(artifact: &Artifact) -> String {
    format!("artifact {}", artifact.hashed().as_str())
}

/// Answers with a SOAP envelope. Only a request that is not SOAP at all gets a notice instead.
pub fn resolve(
    idp: &Idp,
    body: &[u8],
    visit: &Visit,
) -> Result<std::result::Result<String, Notice>> {
    let (inbound, request_id) = match Inbound::soap_call(body, &idp.settings.message_limits) {
        Ok(read) => read,
        Err(refusal) => return events::refuse_unread(idp, Kind::Artifact, visit, refusal).map(Err),
    };
    let mut resolution = Resolution { idp, visit, attempt: new_attempt()?, app: None };
    let (status, message) = match resolution.redeem(&inbound) {
        Ok(message) => (Status::SUCCESS, Some(message)),
        Err(stop) => {
            let notice = events::refuse(
                idp,
                Kind::Artifact,
                &resolution.attempt,
                visit,
                stop.into_refusal()?,
            )?;
            (Status::refusing(notice.code, &notice.reference), None)
        }
    };
    let response = ArtifactResponse {
        issuer: idp.entity_id_for(resolution.app.as_ref()),
        in_response_to: request_id.as_deref(),
        status,
        message,
    };
    let signer = idp.keyring.signer_for_refusals(idp, resolution.app.as_ref(), visit.now)?;
    Ok(Ok(response.into_envelope(&signer, visit.now)?))
}

struct Resolution<'a> {
    idp: &'a Idp,
    visit: &'a Visit,
    attempt: Attempt,
    app: Option<App>,
}

impl Resolution<'_> {
    /// Every check comes before the artifact is consumed, so that a thief cannot even spoil it.
    fn redeem(&mut self, inbound: &Inbound) -> Checked<String> {
        let Self { idp, visit, ref mut attempt, .. } = *self;
        let document = inbound.xml.parse()?;
        let element = inbound.element(&document)?;
        let unverified = ArtifactResolve::read(element)?;
        attempt.step("Received an ArtifactResolve.");
        let app = self.app.insert(trust::issuer(idp, &unverified.header.issuer, attempt)?);
        let ArtifactResolve { header, artifact } =
            trust::verified(idp, app, inbound, element, attempt, visit.now)?;
        header.check_version()?;
        header.check_destination(&idp.settings.public_url.to(routes::ARTIFACT), false)?;
        header.check_age(MAX_REQUEST_AGE, visit.now)?;

        let artifact = Artifact::parse(&artifact)?;
        let stored =
            idp.store.read(|db| db.artifact(&artifact.hashed()))?.ok_or(Code::ArtifactUnknown)?;
        if stored.app_id != app.id {
            return Err(Code::ArtifactWrongApp.expected(stored.app_id).received(&app.id).into());
        }
        attempt.reference = stored.reference;
        if visit.now >= stored.expires_at {
            return Err(Code::ArtifactExpired
                .expected(format!("a call before {}", stored.expires_at))
                .received(visit.now)
                .into());
        }
        let message = (idp.keyring.data.open(&purpose(&artifact), &stored.sealed_message))
            .and_then(|bytes| String::from_utf8(bytes).ok())
            .ok_or_else(|| Error::Setup("a stored artifact cannot be decrypted".to_owned()))?;
        idp.store.record(|db| {
            if !db.consume_artifact(&artifact.hashed())? {
                return Err(Code::ArtifactUnknown.into());
            }
            attempt.step("Handed over the message.");
            db.add_event(events::success(Kind::Artifact, attempt, visit, None))?;
            Ok(message)
        })
    }
}
