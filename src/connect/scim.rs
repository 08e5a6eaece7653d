//! A SCIM 2.0 client (RFC 7644). Each call may be repeated, so a crash between two does no harm.

use std::collections::HashMap;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use ureq::http::Method;

use super::http::Call;
use crate::model::scim::{Account, Update, Wanted};
use crate::model::text::{clip, printable};
use crate::model::{Secret, Timestamp};

pub const TIMEOUT: Duration = Duration::from_secs(10);
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Debug)]
pub struct Failure {
    pub cause: String,
    pub status: Option<u16>,
    pub retry_after: Option<Duration>,
}

impl Failure {
    pub fn new(cause: impl Into<String>, status: Option<u16>) -> Self {
        Self { cause: cause.into(), status, retry_after: None }
    }

    /// Otherwise it is about one account, and the others can go on.
    pub fn is_general(&self) -> bool {
        matches!(self.status, None | Some(401 | 429 | 502..=504))
    }
}

type Result<T> = std::result::Result<T, Failure>;

pub struct Client<'a> {
    pub base: &'a str,
    pub token: Secret,
    pub update: Update,
    pub now: Timestamp,
    /// Asked before each call. `false` stops the work.
    pub may_call: &'a mut dyn FnMut() -> bool,
    pub group_ids: HashMap<String, String>,
}

impl Client<'_> {
    /// Whether the server answers a filter as it should.
    pub fn test(&mut self) -> Result<()> {
        let answer = self.list("Users", "userName", &uuid::Uuid::new_v4().to_string())?;
        match answer["totalResults"].as_u64() {
            Some(0) => Ok(()),
            Some(_) => Err(Failure::new(
                "the server ignores filters, so existing accounts cannot be found",
                None,
            )),
            None => Err(Failure::new("the answer is not a SCIM list: check the base URL", None)),
        }
    }

    /// Finds, makes or updates the account, and returns its id. With `may_create` off, a missing one
    /// stays so, and none is adopted.
    pub fn put_user(
        &mut self,
        account: &Account,
        wanted: &Wanted,
        may_create: bool,
    ) -> Result<Option<String>> {
        let user_name = account.user_name.as_deref().unwrap_or_default();
        let is_marked = |resource: &Value| resource["externalId"] == account.user_id.to_string();
        let known =
            account.remote_id.as_ref().map(|id| self.fetch("Users", id, "")).transpose()?.flatten();
        // After a move or a restore, the server may have given the id to someone else.
        let found = match known
            .filter(|resource| is_marked(resource) || has(resource, "userName", user_name))
        {
            None => self
                .find("Users", "userName", user_name)?
                .filter(|resource| may_create || is_marked(resource)),
            known => known,
        };
        let Some(resource) = found else {
            let new =
                wanted.over(json!({ "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"] }));
            return may_create
                .then(|| id_of(&self.call(Method::POST, "Users", Some(&new))?))
                .transpose();
        };
        let (id, operations) = (id_of(&resource)?, wanted.operations(&resource));
        match self.update {
            _ if operations.is_empty() => {}
            Update::Patch => self.patch("Users", &id, &operations)?,
            Update::Put => {
                drop(self.call(Method::PUT, &path("Users", &id), Some(&wanted.over(resource)))?)
            }
        }
        Ok(Some(id))
    }

    pub fn set_membership(&mut self, name: &str, user_id: &str, is_member: bool) -> Result<()> {
        let Some(id) = self.group_id(name, is_member)? else { return Ok(()) };
        let Some(mut group) =
            self.fetch("Groups", &id, "?attributes=displayName,externalId,members")?
        else {
            return Err(Failure::new(format!("the group {name} has just been deleted"), Some(404)));
        };
        let mut members = group["members"].as_array().cloned().unwrap_or_default();
        // A server that lists no members at all may be holding them back.
        if members.iter().any(|member| member["value"] == user_id) == is_member
            && (is_member || !members.is_empty() || self.update == Update::Put)
        {
            return Ok(());
        }
        let outcome = match (self.update, is_member) {
            (Update::Patch, true) => self.patch("Groups", &id, &[json!({ "op": "add", "path": "members", "value": [{ "value": user_id }] })]),
            (Update::Patch, false) => self.patch("Groups", &id, &[json!({ "op": "remove", "path": format!("members[value eq {}]", json!(user_id)) })]),
            (Update::Put, _) => {
                members.retain(|member| member["value"] != user_id);
                members.extend(is_member.then(|| json!({ "value": user_id })));
                group["members"] = members.into();
                self.call(Method::PUT, &path("Groups", &id), Some(&group)).map(drop)
            }
        };
        outcome.or_else(|failure| {
            if !is_member && failure.cause.contains("noTarget") { Ok(()) } else { Err(failure) }
        })
    }

    fn group_id(&mut self, name: &str, may_create: bool) -> Result<Option<String>> {
        if !self.group_ids.contains_key(name) {
            let new = json!({ "schemas": ["urn:ietf:params:scim:schemas:core:2.0:Group"], "displayName": name });
            let group = match self.find("Groups", "displayName", name)? {
                Some(group) => group,
                None if may_create => self.call(Method::POST, "Groups", Some(&new))?,
                None => return Ok(None),
            };
            self.group_ids.insert(name.to_owned(), id_of(&group)?);
        }
        Ok(self.group_ids.get(name).cloned())
    }

    fn fetch(&mut self, kind: &str, id: &str, query: &str) -> Result<Option<Value>> {
        match self.call(Method::GET, &(path(kind, id) + query), None) {
            Err(Failure { status: Some(404 | 410), .. }) => Ok(None),
            Ok(resource) if resource["id"] != id => {
                Err(Failure::new("the server answered with another resource", Some(200)))
            }
            other => other.map(Some),
        }
    }

    fn list(&mut self, kind: &str, attribute: &str, value: &str) -> Result<Value> {
        let filter = format!("{attribute} eq {}", json!(value));
        self.call(
            Method::GET,
            &format!("{kind}?filter={}", utf8_percent_encode(&filter, RESERVED)),
            None,
        )
    }

    /// The match is checked here too: a server that ignores the filter lists someone else.
    fn find(&mut self, kind: &str, attribute: &str, value: &str) -> Result<Option<Value>> {
        let matches = |resource: &&Value| has(resource, attribute, value);
        Ok(self.list(kind, attribute, value)?["Resources"]
            .as_array()
            .and_then(|found| found.iter().find(matches))
            .cloned())
    }

    fn patch(&mut self, kind: &str, id: &str, operations: &[Value]) -> Result<()> {
        let body = json!({ "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": operations });
        self.call(Method::PATCH, &path(kind, id), Some(&body)).map(drop)
    }

    fn call(&mut self, method: Method, path: &str, body: Option<&Value>) -> Result<Value> {
        if !(self.may_call)() {
            return Err(Failure::new("another node has taken the work over", None));
        }
        let url = format!("{}/{path}", self.base.trim_end_matches('/'));
        let mut call = Call::new(method.clone(), &url, TIMEOUT, 16 << 20);
        call.headers = vec![
            ("accept", "application/scim+json".to_owned()),
            ("authorization", format!("Bearer {}", self.token.expose())),
        ];
        if let Some(body) = body {
            call.headers.push(("content-type", "application/scim+json".to_owned()));
            call.body = body.to_string().into_bytes();
        }
        let answer = call.send().map_err(|cause| Failure::new(cause, None))?;
        let content: Value = serde_json::from_slice(&answer.body).unwrap_or_default();
        if (200..300).contains(&answer.status) {
            return Ok(content);
        }
        let said: Vec<&str> =
            ["scimType", "detail"].iter().filter_map(|key| content[key].as_str()).collect();
        let mut cause = format!(
            "{method} /{} gave HTTP {} {}",
            path.split('?').next().unwrap_or(path),
            answer.status,
            said.join(": ")
        );
        if !self.token.expose().is_empty() {
            cause = cause.replace(self.token.expose(), "…");
        }
        Err(Failure {
            cause: printable(&clip(cause.trim(), 400)),
            status: Some(answer.status),
            retry_after: answer.header("retry-after").and_then(|text| delay(text, self.now)),
        })
    }
}

/// `Retry-After` gives seconds or a date.
fn delay(text: &str, now: Timestamp) -> Option<Duration> {
    let until_date =
        || Some(chrono::DateTime::parse_from_rfc2822(text).ok()?.timestamp() - now.millis() / 1000);
    Some(Duration::from_secs(
        text.trim().parse().ok().or_else(until_date)?.clamp(0, 86_400).unsigned_abs(),
    ))
}

fn has(resource: &Value, attribute: &str, value: &str) -> bool {
    resource[attribute].as_str().is_some_and(|own| own.to_lowercase() == value.to_lowercase())
}

fn path(kind: &str, id: &str) -> String {
    format!("{kind}/{}", utf8_percent_encode(id, RESERVED))
}

fn id_of(resource: &Value) -> Result<String> {
    let id =
        resource["id"].as_str().filter(|id| (1..=1024).contains(&id.len()) && !id.contains('\0'));
    id.map(str::to_owned).ok_or_else(|| Failure::new("the server's answer has no id", Some(200)))
}
