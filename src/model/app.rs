//! Client apps: the SPs that may ask us to sign people in.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attribute::AttributeRule;
use super::certificate::Certificate;
use super::endpoint::{Acs, Binding, Slo};
use super::name_id::NameIdFormat;
use super::text::{check_key, check_line, check_text, check_url};
use super::user::{EVERYONE, Field, User, check_role};
use super::{Invalid, Timestamp, minutes};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct App {
    pub id: String,
    pub title: String,
    pub enabled: bool,
    pub sp: ServiceProvider,
    pub settings: AppSettings,
    /// When the SP last signed with SHA-1, to the hour.
    pub sha1_seen_at: Option<Timestamp>,
}

/// What the SP says of itself: the part of an app that metadata supplies.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Acs,
    Slo,
    SpCertificates,
}

/// What the admin has chosen. The names are those of the file that `apply` reads.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct AppSettings {
    pub sign: Sign,
    /// `None` follows the SP's metadata.
    pub require_signed_requests: Option<bool>,
    pub allow_missing_destination: bool,
    pub allow_sha1: bool,
    pub token_lifetime_minutes: u32,
    pub not_before_skew_minutes: u32,
    pub not_on_or_after_skew_minutes: u32,
    /// Sent after the SP's entity ID, which always is an audience.
    pub audiences: Vec<String>,
    pub idp_entity_id: Option<String>,
    pub allowed_roles: Vec<String>,
    pub failed_login_url: Option<String>,
    pub allow_idp_initiated: bool,
    pub default_relay_state: Option<String>,
    pub name_id_format: NameIdFormat,
    pub name_id_from: Option<Field>,
    pub allowed_name_id_formats: Option<Vec<NameIdFormat>>,
    pub pairwise: bool,
    pub kerberos_realm: Option<String>,
    /// Makes one value of the default role claim.
    pub join_roles: Option<String>,
    /// `None` sends the default attributes.
    pub attributes: Option<Vec<AttributeRule>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sign {
    #[default]
    Both,
    Response,
    Assertion,
}

impl Default for AppSettings {
    fn default() -> Self {
        Self {
            sign: Sign::Both,
            require_signed_requests: None,
            allow_missing_destination: false,
            allow_sha1: true,
            token_lifetime_minutes: 5,
            not_before_skew_minutes: 2,
            not_on_or_after_skew_minutes: 0,
            audiences: Vec::new(),
            idp_entity_id: None,
            allowed_roles: vec![EVERYONE.to_owned()],
            failed_login_url: None,
            allow_idp_initiated: true,
            default_relay_state: None,
            name_id_format: NameIdFormat::Persistent,
            name_id_from: None,
            allowed_name_id_formats: None,
            pairwise: false,
            kerberos_realm: None,
            join_roles: None,
            attributes: None,
        }
    }
}

impl App {
    pub fn new(id: &str) -> Self {
        Self {
            id: id.to_owned(),
            title: id.to_owned(),
            enabled: true,
            sp: ServiceProvider::default(),
            settings: AppSettings::default(),
            sha1_seen_at: None,
        }
    }

    pub fn requires_signed_requests(&self) -> bool {
        self.settings.require_signed_requests.unwrap_or(self.sp.authn_requests_signed)
    }

    pub fn token_lifetime(&self) -> Duration {
        minutes(self.settings.token_lifetime_minutes)
    }

    pub fn admits(&self, user: &User) -> bool {
        self.settings.allowed_roles.iter().any(|role| role == EVERYONE || user.roles.contains(role))
    }

    /// The formats that the SP may ask for, its own first.
    pub fn name_id_formats(&self) -> Vec<NameIdFormat> {
        let own = self.settings.name_id_format;
        let others: &[NameIdFormat] = match &self.settings.allowed_name_id_formats {
            Some(listed) => listed,
            None if self.settings.pairwise => &NameIdFormat::OPAQUE,
            None => &NameIdFormat::ALL,
        };
        [own].into_iter().chain(others.iter().copied().filter(|&format| format != own)).collect()
    }

    pub fn audiences(&self) -> impl Iterator<Item = &String> {
        let own = &self.sp.entity_id;
        [own].into_iter().chain(self.settings.audiences.iter().filter(move |other| *other != own))
    }

    /// Whether a URL is on a site where the app has an endpoint.
    pub fn owns(&self, url: &url::Url) -> bool {
        let endpoints =
            self.sp.acs.iter().map(|acs| &acs.url).chain(self.sp.slo.iter().map(|slo| &slo.url));
        endpoints
            .filter_map(|text| url::Url::parse(text).ok())
            .any(|own| own.scheme() == url.scheme() && own.authority() == url.authority())
    }

    /// The roles that its access rule names.
    pub fn named_roles(&self) -> impl Iterator<Item = &String> {
        self.settings.allowed_roles.iter().filter(|role| *role != EVERYONE)
    }

    /// The profile properties that its NameID and attributes name.
    pub fn named_properties(&self) -> impl Iterator<Item = &String> {
        let rules = self.settings.attributes.iter().flatten();
        let fields = rules.flat_map(AttributeRule::fields).chain(&self.settings.name_id_from);
        fields.filter_map(|field| match field {
            Field::Profile(key) => Some(key),
            _ => None,
        })
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        check_key("id", &self.id)?;
        check_line("title", &self.title, 256)?;
        self.sp.validate()?;
        self.named_roles().try_for_each(|role| check_role("allowed_roles", role))?;
        self.settings.validate()
    }

    /// What works, but should not stay as it is.
    pub fn warnings(&self, now: Timestamp) -> Vec<String> {
        let mut warnings = self.sp.warnings(self.requires_signed_requests(), now);
        if let Some(seen) = self.sha1_seen_at {
            warnings.push(format!(
                "The SP signs with SHA-1 (last seen {seen}). Set it to SHA-256, then turn allow_sha1 off."
            ));
        }
        if self.sp.want_assertions_signed && self.settings.sign == Sign::Response {
            warnings
                .push("The SP asks for signed assertions, but only the response is signed.".into());
        }
        if self.settings.allowed_roles.is_empty() {
            warnings.push("No role is allowed, so nobody can sign in.".into());
        }
        warnings
    }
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

    fn validate(&self) -> Result<(), Invalid> {
        check_line("entity_id", &self.entity_id, 1024)?;
        self.acs.iter().try_for_each(|acs| check_url("acs", &acs.url))?;
        if !self.acs.iter().any(|acs| acs.binding.carries_responses()) {
            return Err(Invalid::new(
                "acs",
                "the app needs an ACS with the post or artifact binding",
            ));
        }
        (self.slo.iter().flat_map(|slo| [&slo.url].into_iter().chain(&slo.response_url)))
            .try_for_each(|url| check_url("slo", url))
    }

    pub fn warnings(&self, must_sign: bool, now: Timestamp) -> Vec<String> {
        let mut warnings = Vec::new();
        if !self.acs.iter().any(|acs| acs.binding.carries_responses()) {
            warnings.push(
                "There is no ACS with the post or artifact binding, so it cannot be registered."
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

impl AppSettings {
    fn validate(&self) -> Result<(), Invalid> {
        for (field, value, range) in [
            ("token_lifetime_minutes", self.token_lifetime_minutes, 1..=1440),
            ("not_before_skew_minutes", self.not_before_skew_minutes, 0..=120),
            ("not_on_or_after_skew_minutes", self.not_on_or_after_skew_minutes, 0..=120),
        ] {
            if !range.contains(&value) {
                let problem = format!("must be from {} to {}", range.start(), range.end());
                return Err(Invalid::new(field, problem));
            }
        }
        self.audiences.iter().try_for_each(|text| check_line("audiences", text, 1024))?;
        self.idp_entity_id.iter().try_for_each(|text| check_line("idp_entity_id", text, 1024))?;
        self.kerberos_realm.iter().try_for_each(|text| check_line("kerberos_realm", text, 255))?;
        self.failed_login_url.iter().try_for_each(|url| check_url("failed_login_url", url))?;
        (self.default_relay_state.iter())
            .try_for_each(|text| check_text("default_relay_state", text, 8 * 1024))?;
        self.join_roles.iter().try_for_each(|text| check_text("join_roles", text, 16))?;
        self.attributes.iter().flatten().try_for_each(AttributeRule::validate)?;
        self.validate_name_id()
    }

    fn validate_name_id(&self) -> Result<(), Invalid> {
        let from = |problem| Err(Invalid::new("name_id_from", problem));
        match (&self.name_id_from, self.name_id_format) {
            (Some(Field::Roles), _) => from("roles do not name one person"),
            (Some(_), NameIdFormat::Transient) => from("a transient NameID is always random"),
            (Some(_), _) if self.pairwise => from("a pairwise NameID is not taken from a field"),
            (None, own) if self.pairwise && !NameIdFormat::OPAQUE.contains(&own) => {
                Err(Invalid::new("pairwise", "needs name_id_format persistent or transient"))
            }
            _ => Ok(()),
        }
    }
}
