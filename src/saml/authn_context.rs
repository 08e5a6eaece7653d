//! Which authentication context a password login may claim (Core 3.3.2.2.1).

use crate::model::refusal::{Code, Refusal};
use crate::model::sign_in::{Comparison, RequestedContext};

pub const PASSWORD_PROTECTED_TRANSPORT: &str =
    "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";
const PASSWORD: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:Password";
const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified";
const MICROSOFT_PASSWORD: &str =
    "http://schemas.microsoft.com/ws/2008/06/identity/authenticationmethod/password";

/// The classes that are true of a password login.
const MET: [&str; 4] = [PASSWORD_PROTECTED_TRANSPORT, PASSWORD, MICROSOFT_PASSWORD, UNSPECIFIED];

/// The specification leaves the order of strength to the IdP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Strength {
    Weak,
    Password,
    ProtectedPassword,
    Strong,
}

fn strength(class: &str) -> Option<Strength> {
    match class.strip_prefix("urn:oasis:names:tc:SAML:2.0:ac:classes:").unwrap_or(class) {
        "unspecified" | "InternetProtocol" | "PreviousSession" => Some(Strength::Weak),
        "Password" | MICROSOFT_PASSWORD => Some(Strength::Password),
        "PasswordProtectedTransport" => Some(Strength::ProtectedPassword),
        "Kerberos"
        | "TLSClient"
        | "X509"
        | "Smartcard"
        | "SmartcardPKI"
        | "SoftwarePKI"
        | "TimeSyncToken"
        | "MobileTwoFactorContract"
        | "MobileTwoFactorUnregistered"
        | "https://refeds.org/profile/mfa"
        | "http://schemas.microsoft.com/claims/multipleauthn" => Some(Strength::Strong),
        _ => None,
    }
}

/// The class that the assertion names: the one asked for, wherever that is true and allowed.
pub fn class_for(requested: Option<&RequestedContext>) -> Result<&'static str, Refusal> {
    let Some(RequestedContext { comparison, classes }) = requested else {
        return Ok(PASSWORD_PROTECTED_TRANSPORT);
    };
    let asked = classes.iter().find_map(|class| MET.into_iter().find(|met| met == class));
    let strengths = || classes.iter().filter_map(|class| strength(class));
    let ours_if = |holds: bool| holds.then_some(PASSWORD_PROTECTED_TRANSPORT);
    let beats_one = strengths().any(|theirs| theirs < Strength::ProtectedPassword);
    let class = match comparison {
        Comparison::Exact => asked,
        Comparison::Minimum => asked.or(ours_if(beats_one)),
        Comparison::Better => ours_if(beats_one),
        Comparison::Maximum => {
            ours_if(strengths().any(|theirs| theirs >= Strength::ProtectedPassword)).or(asked)
        }
    };
    class.ok_or_else(|| {
        let listed =
            if classes.is_empty() { "a declaration".to_owned() } else { classes.join(", ") };
        Code::ContextUnavailable.expected_one_of(MET).received(format!("{comparison:?}: {listed}"))
    })
}
