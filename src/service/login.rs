//! Logging in with a password.
//!
//! It takes two steps, so that the caller can queue for a turn at hashing between them.

use super::events::{self, Notice};
use super::throttle::Counts;
use super::{Core, Idp, Result, Visit, apps, login_pages, sessions, sign_in};
use crate::crypto::password::PasswordHash;
use crate::crypto::{self, PlainToken};
use crate::model::Secret;
use crate::model::app::App;
use crate::model::event::{Attempt, Kind};
use crate::model::login_page::LoginPage;
use crate::model::refusal::{Code, Refusal};
use crate::model::text::clip;
use crate::model::user::User;
use crate::store::Db;

/// What the login page is for, and how it looks.
#[derive(Debug)]
pub struct Prompt {
    pub token: Option<PlainToken>,
    /// The app's id and title.
    pub app: Option<(String, String)>,
    pub look: LoginPage,
    pub has_own_page: bool,
}

impl Prompt {
    pub(super) fn new(core: &Core, app: Option<App>, token: Option<PlainToken>) -> Result<Self> {
        let (look, has_own_page) =
            login_pages::effective(core, app.as_ref().map(|app| app.id.as_str()))?;
        Ok(Self { token, app: app.map(|app| (app.id, app.title)), look, has_own_page })
    }

    /// With no sign-in waiting: the site's page, or an app's.
    pub fn unasked(core: &Core, app_id: Option<&str>) -> Result<Self> {
        Self::new(core, app_id.map(|id| apps::find(core, id)).transpose()?, None)
    }
}

pub struct Credentials {
    pub name: String,
    pub password: Secret,
    /// The mark that this browser was given at its last login.
    pub browser_mark: Option<PlainToken>,
    /// The sign-in that waits for this login.
    pub pending: Option<PlainToken>,
}

/// A login that is worth the cost of a hash.
pub struct Admitted {
    password: Secret,
    user: Option<User>,
    hash: Option<PasswordHash>,
    counts: Counts,
    attempt: Attempt,
}

/// Proof that the person has just given their password. Only [`Admitted::verify`] makes one.
pub struct FreshLogin {
    session_token: PlainToken,
    pub browser_mark: PlainToken,
}

impl FreshLogin {
    pub fn session_token(&self) -> &PlainToken {
        &self.session_token
    }
}

pub fn admit(
    idp: &Idp,
    credentials: Credentials,
    visit: &Visit,
) -> Result<std::result::Result<Admitted, Notice>> {
    let name = clip(&credentials.name, 1024);
    let mut attempt = sign_in::attempt_of(idp, credentials.pending.as_ref())?;
    let (user, hash) = idp.store.read(|db| account(db, &name))?;
    attempt.user = user.as_ref().map(|user| (user.id, user.username.clone()));

    let mark = browser_mark(idp, hash.as_ref().unwrap_or(&PasswordHash::decoy()))?;
    let is_known = (credentials.browser_mark.as_ref())
        .is_some_and(|given| crypto::same(given.expose().as_bytes(), mark.expose().as_bytes()));
    let counts = Counts::new(idp, &name, visit, is_known.then(|| mark.expose()))?;
    let admitted = Admitted { password: credentials.password, user, hash, counts, attempt };
    Ok(admitted.obstacle(idp, visit)?.map_or(Ok(admitted), Err))
}

/// Records a form that failed its check against cross-site requests.
pub fn refuse_form(idp: &Idp, pending: Option<&PlainToken>, visit: &Visit) -> Result<Notice> {
    events::refuse(
        idp,
        Kind::Login,
        &sign_in::attempt_of(idp, pending)?,
        visit,
        Code::FormExpired.into(),
    )
}

/// The same queries run whether or not there is such a user.
fn account(db: &mut Db, name: &str) -> Result<(Option<User>, Option<PasswordHash>)> {
    let id = db.holder_of(name)?.filter(|holder| holder.field != "id").map(|holder| holder.user_id);
    let probe = id.unwrap_or_else(uuid::Uuid::new_v4);
    Ok((db.user(probe)?, db.password_hash(probe)?))
}

/// Made from the hash, whose salt is the user's own: it lapses when the password changes.
fn browser_mark(idp: &Idp, hash: &PasswordHash) -> Result<PlainToken> {
    Ok(PlainToken::presented(&idp.keyring.tag(&["browser", hash.expose()])?))
}

impl Admitted {
    pub fn verify(
        mut self,
        idp: &Idp,
        visit: &Visit,
    ) -> Result<std::result::Result<FreshLogin, Notice>> {
        // Again, or guesses sent all at once would all pass before the first had been counted.
        if let Some(notice) = self.obstacle(idp, visit)? {
            return Ok(Err(notice));
        }
        let matches = self.hash.as_ref().unwrap_or(&PasswordHash::decoy()).matches(&self.password);
        let code = match (self.user.take(), self.hash.take()) {
            (None, _) => Code::UnknownUser,
            (Some(user), _) if !user.enabled => Code::UserDisabled,
            (Some(user), Some(hash)) if matches => {
                match self.start_session(idp, &user, &hash, visit)? {
                    Some(login) => return Ok(Ok(login)),
                    None => Code::WrongPassword,
                }
            }
            _ => Code::WrongPassword,
        };
        idp.store.record(|db| {
            self.counts.add_failure(db, visit.now)?;
            db.delete_waiting_event(&self.attempt.reference)?;
            events::save(idp, db, events::refusal(Kind::Login, &self.attempt, visit, code.into()))?;
            Ok(Err(Notice { code, reference: self.attempt.reference.clone() }))
        })
    }

    fn obstacle(&self, idp: &Idp, visit: &Visit) -> Result<Option<Notice>> {
        let limit = idp.settings.max_password_bytes;
        let refusal: Option<Refusal> = if self.password.expose().len() > limit {
            Some(Code::PasswordTooLong.expected(format!("at most {limit} bytes")))
        } else {
            idp.store.read(|db| self.counts.check(db, visit.now))?
        };
        refusal
            .map(|refusal| events::refuse(idp, Kind::Login, &self.attempt, visit, refusal))
            .transpose()
    }

    /// `None` if the user was disabled, or their password changed, while it was being checked.
    fn start_session(
        &self,
        idp: &Idp,
        user: &User,
        checked: &PasswordHash,
        visit: &Visit,
    ) -> Result<Option<FreshLogin>> {
        let hash =
            if checked.is_current() { checked.clone() } else { PasswordHash::new(&self.password)? };
        idp.store.record(|db| {
            if !db.confirm_password_hash(user.id, checked, &hash)? {
                return Ok(None);
            }
            self.counts.add_success(db)?;
            db.add_event(events::success(Kind::Login, &self.attempt, visit, None))?;
            let session_token = sessions::start(idp, db, user, visit)?;
            Ok(Some(FreshLogin { session_token, browser_mark: browser_mark(idp, &hash)? }))
        })
    }
}
