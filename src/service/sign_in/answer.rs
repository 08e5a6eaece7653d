//! Sending the decision to the app. Its records are committed before it leaves.

use std::sync::Arc;

use data_encoding::BASE64;

use super::flow::Flow;
use super::{Step, pending};
use crate::crypto::signing_key::SigningKey;
use crate::model::endpoint::Binding;
use crate::model::event::{Kind, Released};
use crate::model::refusal::{Code, Refusal};
use crate::model::session::Session;
use crate::saml::binding::with_query;
use crate::saml::response::{Reply, Statement};
use crate::saml::status::Status;
use crate::saml::xml::Element;
use crate::service::artifacts::NewArtifact;
use crate::service::{Error, Result, events, sessions};
use crate::store::{self, Db};

/// The browser's next step, and the artifact that must be stored first.
type Delivery = (Step, Option<NewArtifact>);

impl Flow<'_> {
    pub fn grant(
        mut self,
        session: &Session,
        released: Released,
        context_class: &str,
    ) -> Result<Step> {
        let statement = Statement { released: &released, session, context_class };
        let response = self.reply().success(&statement, &*self.key()?)?;
        let delivery = self.deliver("an assertion", &response, Some(session))?;
        let committed = self.commit(delivery, Some(session), |db| {
            db.add_participant(session, &self.app.id, &released.name_id, self.visit.now)?;
            sessions::touch(self.idp, db, session, self.visit)?;
            Ok(db.add_event(events::success(
                Kind::SignIn,
                &self.attempt,
                self.visit,
                Some(released),
            ))?)
        });
        if let Err(Error::Store(store::Error::Gone)) = committed {
            self.attempt.steps.pop();
            return events::refuse(
                self.idp,
                Kind::SignIn,
                &self.attempt,
                self.visit,
                Code::SessionEnded.into(),
            )
            .map(Step::Refused);
        }
        committed
    }

    pub fn refuse(mut self, refusal: Refusal) -> Result<Step> {
        let delivery = match &self.app.settings.failed_login_url {
            // A passive request must come back to the SP, whatever the answer.
            Some(url) if refusal.code == Code::AccessDenied && !self.request.is_passive => {
                self.attempt.step(format!("Sent the person to the app's failed-login URL, {url}."));
                (Step::Redirect(with_query(url, [])), None)
            }
            _ => {
                let status = Status::refusing(refusal.code, &self.attempt.reference);
                let response = self.reply().refusal(&status, &*self.key()?)?;
                self.deliver("the refusal", &response, None)?
            }
        };
        self.commit(delivery, None, |db| {
            events::save(
                self.idp,
                db,
                events::refusal(Kind::SignIn, &self.attempt, self.visit, refusal),
            )
        })
    }

    fn key(&self) -> Result<Arc<SigningKey>> {
        self.idp.store.read(|db| self.idp.keyring.signing_key(db))
    }

    fn reply(&self) -> Reply<'_> {
        Reply {
            issuer: self.idp.entity_id_for(Some(&self.app)),
            app: &self.app,
            recipient: &self.recipient,
            in_response_to: self.request.id.as_deref(),
            now: self.visit.now,
        }
    }

    fn deliver(
        &mut self,
        what: &str,
        response: &Element,
        session: Option<&Session>,
    ) -> Result<Delivery> {
        let (url, binding) = (self.recipient.url(), self.recipient.binding());
        self.attempt.step(format!("Sent {what} to {url} over the {} binding.", binding.name()));
        let relay_state = self.request.relay_state.clone().map(|text| ("RelayState", text));
        if binding == Binding::Artifact {
            let artifact = NewArtifact::new(
                self.idp,
                &self.app,
                session,
                response,
                &self.attempt,
                self.visit.now,
            )?;
            let fields: Vec<_> =
                [("SAMLart", artifact.value())].into_iter().chain(relay_state).collect();
            let url = with_query(url, fields.iter().map(|(name, value)| (*name, value.as_str())));
            return Ok((Step::Redirect(url), Some(artifact)));
        }
        let encoded = BASE64.encode(response.to_xml().as_bytes());
        let fields = [("SAMLResponse", encoded)].into_iter().chain(relay_state).collect();
        Ok((Step::Post { app_title: self.app.title.clone(), url: url.to_owned(), fields }, None))
    }

    fn commit(
        &self,
        (step, artifact): Delivery,
        granted_to: Option<&Session>,
        records: impl FnOnce(&mut Db) -> Result<()>,
    ) -> Result<Step> {
        let is_first = self.idp.store.record(|db| {
            let is_ours = match (&self.token, granted_to) {
                (Some(token), Some(session)) => db.answer_pending(&token.hashed(), &session.id)?,
                (Some(token), None) => db.consume_pending(&token.hashed())?,
                (None, _) => true,
            };
            if !is_ours {
                return Ok(false);
            }
            if self.token.is_some() {
                db.delete_waiting_event(&self.attempt.reference)?;
            }
            artifact.iter().try_for_each(|artifact| artifact.save(db, self.visit.now))?;
            records(db).map(|()| true)
        })?;
        match &self.token {
            Some(token) if !is_first => pending::expired(self.idp, token, None, self.visit),
            _ => Ok(step),
        }
    }
}
