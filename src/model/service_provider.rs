//! What an SP says of itself.

use std::collections::{BTreeSet, HashSet};

use serde::{Deserialize, Serialize};

use super::certificate::Certificate;
use super::endpoint::{Acs, Binding, Slo};
use super::text::{check_line, check_url};
use super::{Invalid, Timestamp};

/// What the SP says of itself: the part of an app that metadata supplies.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct ServiceProvider {
    pub entity_id: String,
    pub acs: Vec<Acs>,
    pub slo: Vec<Slo>,
    pub signing_certificates: Vec<Certificate>,
    pub encryption_certificates: Vec<Certificate>,
    pub authn_requests_signed: bool,
    pub want_assertions_signed: bool,
    pub valid_until: Option<Timestamp>,
    /// `None` if it was registered by hand. Else the parts that an admin has set over its metadata.
    pub overridden: Option<BTreeSet<Part>>,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Acs,
    Slo,
    SpCertificates,
    EncryptionCertificates,
}

impl ServiceProvider {
    /// Takes what the metadata says, except for the parts that an admin has set.
    pub fn adopt(&mut self, metadata: &Self) {
        let own = std::mem::replace(self, metadata.clone());
        let overridden = own.overridden.unwrap_or_default();
        for part in &overridden {
            match part {
                Part::Acs => self.acs.clone_from(&own.acs),
                Part::Slo => self.slo.clone_from(&own.slo),
                Part::EncryptionCertificates => {
                    self.encryption_certificates.clone_from(&own.encryption_certificates)
                }
                Part::SpCertificates => {
                    self.signing_certificates.clone_from(&own.signing_certificates)
                }
            }
        }
        self.overridden = Some(overridden);
    }

    /// When the last of its signing certificates runs out.
    pub fn certificates_expire_at(&self) -> Option<Timestamp> {
        self.signing_certificates
            .iter()
            .filter_map(|certificate| certificate.summary().not_after)
            .max()
    }

    pub fn mark_overridden(&mut self, part: Part) {
        if let Some(parts) = &mut self.overridden {
            parts.insert(part);
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        check_line("entity_id", &self.entity_id, 1024)?;
        self.acs.iter().try_for_each(|acs| check_url("acs", &acs.url))?;
        (self.slo.iter().flat_map(|slo| [&slo.url].into_iter().chain(&slo.response_url)))
            .try_for_each(|url| check_url("slo", url))
    }

    pub fn warnings(&self, must_sign: bool, now: Timestamp) -> Vec<String> {
        let mut warnings = Vec::new();
        if !self.acs.iter().any(|acs| matches!(acs.binding, Binding::Post | Binding::Artifact)) {
            warnings.push(
                "There is no ACS with the post or artifact binding, which it needs in order to be registered."
                    .into(),
            );
        }
        let mut indexes = HashSet::new();
        if !self.acs.iter().filter_map(|acs| acs.index).all(|index| indexes.insert(index)) {
            warnings
                .push("Two ACS endpoints share an index; a request for it gets the first.".into());
        }
        if self.signing_certificates.is_empty() {
            if must_sign {
                warnings.push("Requests must be signed, but there is no signing certificate: every request will be refused.".into());
            }
            if self.acs.iter().any(|acs| acs.binding == Binding::Artifact) {
                warnings.push(
                    "There is no signing certificate, so the SP cannot resolve artifacts.".into(),
                );
            }
        }
        if let Some(end) = self.valid_until.filter(|&end| end < now) {
            warnings.push(format!("The metadata was valid until {end}."));
        }
        let mut seen = HashSet::new();
        let certificates = self.signing_certificates.iter().chain(&self.encryption_certificates);
        for summary in certificates.filter(|c| seen.insert(c.base64())).map(Certificate::summary) {
            let name = &summary.subject;
            if let Some(end) = summary.not_after.filter(|&end| end < now) {
                warnings.push(format!(
                    "The certificate {name} expired at {end}. Its key is still trusted."
                ));
            }
            if summary.is_weak {
                warnings.push(format!("The certificate {name} has a weak key ({}).", summary.key));
            }
        }
        warnings
    }
}

/// Where the fetching of an app's metadata stands.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FetchState {
    pub etag: Option<String>,
    pub succeeded_at: Option<Timestamp>,
    pub next_at: Option<Timestamp>,
    /// How long the copy in hand said to wait.
    pub wait_minutes: u32,
    /// Why the last try failed, if it did.
    pub problem: Option<String>,
}
