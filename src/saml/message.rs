//! What all protocol messages share (Core 3.2).

use std::time::Duration;

use roxmltree::Node;
use url::{Position, Url};

use super::ns;
use super::xml::{NodeExt, parse_boolean};
use crate::model::refusal::{Code, Refusal};
use crate::model::{Timestamp, minutes};

/// How far an SP's clock may be from ours, either way.
pub const CLOCK_DRIFT: Duration = minutes(3);

pub trait Message: Sized {
    const NAME: &'static str;

    fn read_body(header: Header, element: Node) -> Result<Self, Refusal>;

    fn header(&self) -> &Header;

    fn read(element: Node) -> Result<Self, Refusal> {
        if !element.is(ns::PROTOCOL, Self::NAME) {
            return Err(Code::MessageUnexpected
                .expected(format!("{} in {}", Self::NAME, ns::PROTOCOL))
                .received(element.full_name()));
        }
        Self::read_body(Header::read(element)?, element)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Header {
    pub id: String,
    pub version: String,
    pub issue_instant: Timestamp,
    pub destination: Option<String>,
    pub issuer: String,
}

impl Header {
    fn read(element: Node) -> Result<Self, Refusal> {
        let issuer = element.at_most_one(ns::ASSERTION, "Issuer")?.map(NodeExt::whole_text);
        Ok(Self {
            id: required(element, "ID", |id| is_id(id).then(|| id.to_owned()))?,
            version: required(element, "Version", |text| Some(text.to_owned()))?,
            issue_instant: required(element, "IssueInstant", Timestamp::parse)?,
            destination: element.attr("Destination").map(str::to_owned),
            issuer: (issuer.filter(|issuer| !issuer.is_empty()))
                .ok_or_else(|| Code::MessageInvalid.expected("an Issuer").received("none"))?,
        })
    }

    pub fn check_version(&self) -> Result<(), Refusal> {
        match self.version.as_str() {
            "2.0" => Ok(()),
            other => Err(Code::VersionMismatch.expected("2.0").received(other)),
        }
    }

    /// Compared as URLs. A query is ignored: SPs add their own parameters to ours.
    pub fn check_destination(&self, ours: &str, is_required: bool) -> Result<(), Refusal> {
        let place = |text| Url::parse(text).ok().map(|url| url[..Position::AfterPath].to_owned());
        match self.destination.as_deref() {
            None if is_required => Err(Code::DestinationMissing.expected(ours)),
            None => Ok(()),
            Some(theirs)
                if theirs == ours || place(theirs).is_some_and(|p| Some(p) == place(ours)) =>
            {
                Ok(())
            }
            Some(theirs) => Err(Code::DestinationMismatch.expected(ours).received(theirs)),
        }
    }

    /// Worth checking only on a signed message: anyone can redate an unsigned one.
    pub fn check_age(&self, max_age: Duration, now: Timestamp) -> Result<(), Refusal> {
        let (earliest, latest) = (now - max_age - CLOCK_DRIFT, now + CLOCK_DRIFT);
        let (issued, age) = (self.issue_instant, now.seconds_since(self.issue_instant));
        if issued < earliest {
            let received = format!("{issued}, {age} seconds before our clock");
            return Err(Code::RequestStale
                .expected(format!("{earliest} or later"))
                .received(received));
        }
        if issued > latest {
            let received = format!("{issued}, {} seconds ahead of our clock", -age);
            return Err(Code::RequestFromFuture
                .expected(format!("{latest} or earlier"))
                .received(received));
        }
        Ok(())
    }
}

/// An XML name, except that it may start with a digit, as the bare UUIDs of some SPs do.
pub fn is_id(text: &str) -> bool {
    let is_name = text.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    is_name && (1..=256).contains(&text.chars().count())
}

pub fn optional<T>(
    element: Node,
    name: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Refusal> {
    let invalid = |text| Code::MessageInvalid.expected(format!("a valid {name}")).received(text);
    element.attr(name).map(|text| parse(text).ok_or_else(|| invalid(text))).transpose()
}

pub fn required<T>(
    element: Node,
    name: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<T, Refusal> {
    optional(element, name, parse)?.ok_or_else(|| {
        Code::MessageInvalid.expected(format!("the attribute {name}")).received("none")
    })
}

pub fn flag(element: Node, name: &str) -> Result<bool, Refusal> {
    optional(element, name, parse_boolean).map(Option::unwrap_or_default)
}
