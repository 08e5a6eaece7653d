//! Factors that are typed: TOTP (RFC 6238) and recovery codes. Each code works once.

use data_encoding::{BASE32_NOPAD, BASE64};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use uuid::Uuid;

use crate::crypto;
use crate::model::factor::{Factor, FactorKind};
use crate::model::{Hidden, Secret, Timestamp};
use crate::service::events::tidy_reference;
use crate::service::{Error, Idp, Result};
use crate::store::Db;

const RECOVERY_CODES: usize = 10;

/// In base32, as authenticator apps take it.
pub fn new_totp_key() -> Result<String> {
    Ok(BASE32_NOPAD.encode(&crypto::random::<20>()?))
}

/// A QR code of the key, as a `data:` URL.
pub fn picture(key: &str, issuer: &str, username: &str) -> Result<String> {
    let (issuer, name) = (
        utf8_percent_encode(issuer, NON_ALPHANUMERIC),
        utf8_percent_encode(username, NON_ALPHANUMERIC),
    );
    let code =
        qrcode::QrCode::new(format!("otpauth://totp/{issuer}:{name}?secret={key}&issuer={issuer}"))
            .map_err(|error| Error::Setup(format!("cannot draw a QR code: {error}")))?;
    let svg = code.render::<qrcode::render::svg::Color>().build();
    Ok(format!("data:image/svg+xml;base64,{}", BASE64.encode(svg.as_bytes())))
}

/// The step that the code is right for: this one, or the one before or after.
fn step_of(key: &str, typed: &str, now: Timestamp) -> Option<i64> {
    let totp = totp_rs::Builder::new()
        .with_secret(BASE32_NOPAD.decode(key.as_bytes()).ok()?)
        .with_skew(1)
        .build()
        .ok()?;
    let digits: String = typed.split_whitespace().collect();
    totp.check(&digits, u64::try_from(now.millis() / 1000).ok()?)?.try_into().ok()
}

/// The new factor, if the code shows that the app has the key.
pub fn confirm_totp(idp: &Idp, key: &str, typed: &str, now: Timestamp) -> Result<Option<Factor>> {
    let Some(step) = step_of(key, typed, now) else { return Ok(None) };
    Ok(Some(Factor {
        step,
        ..new_factor(FactorKind::Totp, idp.keyring.hide(&Secret::new(key))?.0, now)?
    }))
}

/// Uses the code up, and says which kind it was.
pub fn redeem(
    idp: &Idp,
    db: &mut Db,
    user: Uuid,
    typed: &str,
    now: Timestamp,
) -> Result<Option<FactorKind>> {
    let tag = recovery_tag(idp, user, typed)?;
    for factor in db.factors(user)? {
        let is_used = match factor.kind {
            FactorKind::Totp => match step_of(
                idp.keyring.reveal(&Hidden(factor.secret.clone()))?.expose(),
                typed,
                now,
            ) {
                Some(step) => db.use_factor(&Factor { step, ..factor.clone() }, now)?,
                None => false,
            },
            FactorKind::RecoveryCode => {
                crypto::same(tag.as_bytes(), factor.secret.as_bytes())
                    && db.delete_factor(&factor)?
            }
            FactorKind::Passkey => false,
        };
        if is_used {
            return Ok(Some(factor.kind));
        }
    }
    Ok(None)
}

pub fn replace_recovery_codes(
    idp: &Idp,
    db: &mut Db,
    user: Uuid,
    now: Timestamp,
) -> Result<Vec<Secret>> {
    for old in db.factors(user)?.iter().filter(|factor| factor.kind == FactorKind::RecoveryCode) {
        db.delete_factor(old)?;
    }
    let issue = |_| {
        let code = crypto::random_readable::<12>()?;
        db.add_factor(
            user,
            &new_factor(FactorKind::RecoveryCode, recovery_tag(idp, user, &code)?, now)?,
        )?;
        Ok(Secret::new(code))
    };
    (0..RECOVERY_CODES).map(issue).collect()
}

fn recovery_tag(idp: &Idp, user: Uuid, typed: &str) -> Result<String> {
    idp.keyring.tag(&["recovery code", &user.to_string(), &tidy_reference(typed)])
}

pub fn new_factor(kind: FactorKind, secret: String, now: Timestamp) -> Result<Factor> {
    Ok(Factor { id: crypto::random_id()?, kind, secret, step: 0, created_at: now, used_at: None })
}
