//! Users who come from an LDAP directory: logging them in, and keeping them in step with it.

use std::collections::{HashMap, HashSet};

use super::changes::Changes;
use super::documents::{self, Document};
use super::keyring::Keyring;
use super::properties::single_valued;
use super::{Core, Error, Idp, Result};
use crate::connect::ldap::{self, Connection};
use crate::model::audit::{Author, Way};
use crate::model::directory::{Directory, DirectoryLink, Entry};
use crate::model::refusal::{Code, Refusal};
use crate::model::user::{User, UserPatch};
use crate::model::{Invalid, Secret, Timestamp};
use crate::store::Db;

/// Entries to a transaction: few enough that sign-ins do not notice the wait.
const BATCH: usize = 50;

impl Document for Directory {
    const KIND: &'static str = "ldap";
    const SECRETS: &'static [&'static str] = &["bind_password"];
    const ADDRESS: &'static str = "url";

    fn check(&self, changes: &mut Changes) -> Result<()> {
        if !self.is_on() {
            return Ok(());
        }
        self.validate()?;
        if !ldap::is_filter(self.filter()) {
            return Err(Invalid::new(
                "user_filter",
                "is not an LDAP filter in brackets, such as (objectClass=person)",
            )
            .into());
        }
        changes.introduce(self.groups.iter().map(|group| &group.role), self.attributes.keys())
    }
}

pub fn holds(core: &Core, user: &User) -> Result<bool> {
    Ok(core.store.read(|db| db.directory_link(user.id))?.is_some())
}

/// Makes a local user of them, with no password.
pub fn detach(core: &Core, user: &User, author: &Author) -> Result<()> {
    core.change(author, |changes| {
        if changes.db.delete_directory_link(user.id)? {
            changes.note_act("detach from the directory", "user", &user.username);
        }
        Ok(())
    })
}

/// Whether to ask the directory about a name that is this user's here, or nobody's.
pub(super) fn may_know(db: &mut Db, directory: &Directory, user: Option<&User>) -> Result<bool> {
    Ok(directory.is_on()
        && match user {
            Some(user) => {
                db.directory_link(user.id)?.is_some() || (directory.link_by_email && !user.admin)
            }
            None => true,
        })
}

fn author(now: Timestamp) -> Author {
    Author { name: "the directory".to_owned(), way: Way::Directory, now }
}

/// The user, brought up to date, if the directory has them and takes the password. They may be disabled.
/// Only a login that is proved in another way passes no password.
pub(super) fn log_in(
    idp: &Idp,
    directory: &Directory,
    name: &str,
    password: Option<&Secret>,
    now: Timestamp,
) -> Result<std::result::Result<User, Refusal>> {
    let bind_password = idp.keyring.reveal_or_empty(directory.bind_password.as_ref())?;
    let ask = || {
        if name.trim().is_empty() {
            return Ok(Err(Code::UnknownUser.into()));
        }
        let mut connection = Connection::open(directory, &bind_password)?;
        let mut found = connection.people(Some(name.trim()))?;
        Ok::<_, String>(match (found.pop(), found.len()) {
            (Some(entry), 0)
                if password
                    .map_or(Ok(true), |password| connection.bind(&entry.dn, password))? =>
            {
                Ok(entry)
            }
            (Some(entry), 0) => Err(Code::WrongPassword
                .received(format!("a password that the directory refuses for {}", entry.dn))),
            (Some(_), more) => Err(Code::UnknownUser
                .received(format!("a name that {} entries in the directory have", more + 1))),
            (None, _) => Err(Code::UnknownUser.into()),
        })
    };
    let entry = match ask().unwrap_or_else(|cause| Err(Code::DirectoryUnavailable.received(cause)))
    {
        Ok(entry) => entry,
        Err(refusal) => return Ok(Err(refusal)),
    };
    idp.change(&author(now), |changes| match changes.take_entry(directory, &entry) {
        Err(Error::Invalid(fault)) => {
            Ok(Err(Code::DirectoryConflict.received(format!("{}: {fault}", entry.dn))))
        }
        taken => taken.map(Ok),
    })
}

fn failed(cause: String) -> Error {
    Invalid::new("ldap", cause).into()
}

/// An answer with nobody in it is a fault: a wrong base or missing rights look just like that.
fn everyone(core: &Core, directory: &Directory) -> Result<Vec<Entry>> {
    let password = Keyring::unlock(core)?.reveal_or_empty(directory.bind_password.as_ref())?;
    let entries = Connection::open(directory, &password)
        .and_then(|mut connection| connection.people(None))
        .map_err(failed)?;
    if entries.is_empty() {
        return Err(failed(format!(
            "nobody under {} matches {}",
            directory.base_dn,
            directory.filter()
        )));
    }
    match entries.iter().find(|entry| entry.id.is_empty()) {
        Some(entry) => Err(failed(format!(
            "{} has no {}, or it may not be read",
            entry.dn,
            directory.names()[0]
        ))),
        None => Ok(entries),
    }
}

pub fn test(core: &Core) -> Result<String> {
    let directory = Some(documents::get(core)?)
        .filter(Directory::is_on)
        .ok_or_else(|| failed("no directory is set".to_owned()))?;
    let entries = everyone(core, &directory)?;
    let count = |has: fn(&Entry) -> bool| entries.iter().filter(|entry| has(entry)).count();
    Ok(format!(
        "Connected, and found {} people: {} with a username, {} with an email and {} with a role.",
        entries.len(),
        count(|entry| !entry.username.is_empty()),
        count(|entry| !entry.email.is_empty()),
        count(|entry| !entry.roles.is_empty())
    ))
}

pub(super) fn sync(core: &Core, now: Timestamp) -> Result<String> {
    let Some(directory) = Some(documents::get(core)?).filter(Directory::is_on) else {
        return Ok("No directory is set.".to_owned());
    };
    // Read first, so that someone who joins during the search is not taken to have left.
    let links = core.store.read(Db::directory_links)?;
    let entries = everyone(core, &directory)?;
    let present: HashSet<&str> = entries.iter().map(|entry| entry.id.as_str()).collect();
    if links.len() >= 3 && links.iter().all(|link| !present.contains(link.external_id.as_str())) {
        return Err(failed("not one known user is in the answer, so nobody was disabled: check the base DN and the id attribute".to_owned()));
    }
    let (author, mut faults, mut left) = (author(now), Vec::new(), 0);
    let mut note = |name: &str, outcome: Result<()>| match outcome {
        Err(Error::Invalid(fault)) => {
            faults.push(format!("{name}: {fault}"));
            Ok(())
        }
        other => other,
    };

    for link in
        links.iter().filter(|link| !link.has_left && !present.contains(link.external_id.as_str()))
    {
        let Some(user) = core.store.read(|db| db.user(link.user_id))?.filter(|user| user.enabled)
        else {
            continue;
        };
        let patch = UserPatch {
            id: Some(user.id),
            username: user.username.clone(),
            enabled: Some(false),
            ..Default::default()
        };
        let outcome = core.change(&author, |changes| {
            changes.patch_user(&patch, None)?;
            Ok(changes.db.set_has_left(user.id, true)?)
        });
        left += usize::from(outcome.is_ok());
        note(&user.username, outcome)?;
    }
    let links: HashMap<&str, &DirectoryLink> =
        links.iter().map(|link| (link.external_id.as_str(), link)).collect();
    for batch in entries.chunks(BATCH) {
        let behind = core.store.read(|db| behind(db, &directory, batch, &links))?;
        if !behind.is_empty() {
            core.change(&author, |changes| {
                behind.iter().try_for_each(|entry| {
                    note(&entry.dn, changes.take_entry(&directory, entry).map(drop))
                })
            })?;
        }
    }
    let summary = format!("Read {} people, and disabled {left} who have left.", entries.len());
    if faults.is_empty() {
        return Ok(summary);
    }
    Err(failed(format!(
        "{summary} {} could not be brought in step: {}",
        faults.len(),
        faults[..faults.len().min(5)].join("; ")
    )))
}

/// The entries whose users are missing, or differ from them.
fn behind<'e>(
    db: &mut Db,
    directory: &Directory,
    entries: &'e [Entry],
    links: &HashMap<&str, &DirectoryLink>,
) -> Result<Vec<&'e Entry>> {
    let link = |entry: &Entry| links.get(entry.id.as_str()).filter(|link| !link.has_left);
    let users = db.users_with_ids(&Vec::from_iter(
        entries.iter().filter_map(|entry| Some(link(entry)?.user_id.to_string())),
    ))?;
    let single_valued = single_valued(db)?;
    let is_in_step = |entry: &Entry| {
        users
            .iter()
            .find(|user| link(entry).is_some_and(|link| link.user_id == user.id))
            .is_some_and(|user| {
                let mut after = user.clone();
                directory.patch(entry, Some(user), &single_valued).apply_to(&mut after);
                after == *user
            })
    };
    Ok(entries.iter().filter(|entry| !is_in_step(entry)).collect())
}

impl Changes<'_> {
    /// An entry that is refused changes only its user's roles: a clash must not keep a role alive.
    fn take_entry(&mut self, directory: &Directory, entry: &Entry) -> Result<User> {
        if !(1..=512).contains(&entry.id.len()) {
            return Err(Invalid::new(directory.names()[0], "is missing or too long").into());
        }
        let link = self.db.directory_link_to(&entry.id)?;
        let known = match &link {
            Some(link) => self.db.user(link.user_id)?,
            None => self.local_user_to_link(directory, entry)?,
        };
        let mut patch = directory.patch(entry, known.as_ref(), &single_valued(self.db)?);
        patch.enabled = link.as_ref().is_some_and(|link| link.has_left).then_some(true);
        let user = self.patch_user(&patch, None);
        if let (Err(Error::Invalid(_)), Some(known), Some(_)) = (&user, &known, &link) {
            self.patch_user(
                &UserPatch {
                    id: Some(known.id),
                    username: known.username.clone(),
                    roles: patch.roles,
                    ..Default::default()
                },
                None,
            )?;
        }
        let user = user?;
        if link.is_none() {
            self.db.add_directory_link(user.id, &entry.id)?;
        }
        if link.is_none() && known.is_some() {
            self.db.set_password_hash(user.id, None)?;
            self.void_links(user.id)?;
            self.end_sessions(user.id, |_| true)?;
            self.note_act("link to the directory", "user", &user.username);
        }
        Ok(user)
    }

    /// Never an admin: whoever can set an email in the directory would become one.
    fn local_user_to_link(&mut self, directory: &Directory, entry: &Entry) -> Result<Option<User>> {
        let holder = self.db.holder_of(&entry.email)?.filter(|_| directory.link_by_email);
        let Some(user) = holder.map(|holder| self.db.user(holder.user_id)).transpose()?.flatten()
        else {
            return Ok(None);
        };
        let has_that_email =
            user.email.as_ref().is_some_and(|email| email.eq_ignore_ascii_case(entry.email.trim()));
        Ok((has_that_email && !user.admin && self.db.directory_link(user.id)?.is_none())
            .then_some(user))
    }
}
