use encoding_rs::{Encoding, UTF_8};
use quick_xml::events::{BytesStart, Event};
use roxmltree::Document;

use crate::model::refusal::{Code, Refusal};
use crate::model::text;
use crate::saml::Limits;

/// Both parsers take time that grows with the square of these.
const MAX_ATTRIBUTES: usize = 128;
const MAX_NAMESPACES_IN_SCOPE: usize = 96;

/// XML as UTF-8 with no declaration and no DTD, within the limits: safe to give to any parser.
///
/// roxmltree ignores a declared encoding and libxml2 obeys it, so with a declaration left in, the
/// parser that checks a signature could see other elements than the one that checks its shape.
#[derive(Debug, Clone)]
pub struct XmlText(String);

impl XmlText {
    pub fn decode(bytes: &[u8], limits: &Limits) -> Result<Self, Refusal> {
        if bytes.len() > limits.bytes {
            return Err(limits.too_large().received(format!("{} bytes", bytes.len())));
        }
        let whole = text::decode(bytes, declared_encoding(bytes)).map_err(malformed)?;
        let body = without_declaration(&whole);
        if !body.trim_start_matches(is_space).starts_with('<') || has_declaration(body) {
            return Err(malformed("it does not start with an XML element"));
        }
        check_structure(body, limits)?;
        Ok(Self(body.to_owned()))
    }

    pub fn parse(&self) -> Result<Document<'_>, Refusal> {
        Document::parse(&self.0).map_err(malformed)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn malformed(cause: impl std::fmt::Display) -> Refusal {
    Code::XmlMalformed.received(cause)
}

fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\r' | '\n')
}

fn has_declaration(text: &str) -> bool {
    let rest = text.trim_start_matches(is_space).strip_prefix("<?xml");
    rest.is_some_and(|rest| rest.starts_with(is_space) || rest.starts_with('?'))
}

fn without_declaration(text: &str) -> &str {
    match text.split_once("?>") {
        Some((_, body)) if has_declaration(text) => body,
        _ => text,
    }
}

/// Editors re-save a file and leave its declaration alone, so that counts only where UTF-8 fails.
fn declared_encoding(bytes: &[u8]) -> &'static Encoding {
    if std::str::from_utf8(bytes).is_ok() {
        return UTF_8;
    }
    match quick_xml::Reader::from_reader(bytes.trim_ascii_start()).read_event() {
        Ok(Event::Decl(declaration)) => (declaration.encoding().and_then(Result::ok))
            .and_then(|label| Encoding::for_label(&label))
            .filter(|encoding| encoding.is_ascii_compatible())
            .unwrap_or(UTF_8),
        _ => UTF_8,
    }
}

/// Runs ahead of roxmltree, which recurses, with a parser that does not.
fn check_structure(text: &str, limits: &Limits) -> Result<(), Refusal> {
    let mut reader = quick_xml::Reader::from_str(text);
    let mut namespaces_by_level: Vec<usize> = Vec::new();
    loop {
        let event = reader.read_event().map_err(|error| {
            let read = text.bytes().take(reader.error_position() as usize);
            malformed(format!("{error}, on line {}", read.filter(|&b| b == b'\n').count() + 1))
        })?;
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                if namespaces_by_level.len() >= limits.depth {
                    return Err(
                        Code::MessageTooDeep.expected(format!("at most {} levels", limits.depth))
                    );
                }
                let in_scope = check_tag(tag, namespaces_by_level.last().copied().unwrap_or(0))?;
                if matches!(event, Event::Start(_)) {
                    namespaces_by_level.push(in_scope);
                }
            }
            Event::End(_) => drop(namespaces_by_level.pop()),
            Event::DocType(_) => return Err(Code::DtdForbidden.into()),
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}

/// Returns how many namespace declarations are in scope inside the tag.
fn check_tag(tag: &BytesStart, mut namespaces: usize) -> Result<usize, Refusal> {
    for (count, attribute) in tag.attributes().with_checks(false).enumerate() {
        namespaces +=
            usize::from(attribute.map_err(malformed)?.key.as_namespace_binding().is_some());
        if count >= MAX_ATTRIBUTES || namespaces > MAX_NAMESPACES_IN_SCOPE {
            return Err(Code::MessageTooComplex.expected(format!(
                "at most {MAX_ATTRIBUTES} attributes on an element, and {MAX_NAMESPACES_IN_SCOPE} namespaces in scope"
            )));
        }
    }
    Ok(namespaces)
}
