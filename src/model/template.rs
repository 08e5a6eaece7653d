//! Attribute templates, such as `{first_name} {last_name}`.

use serde::{Deserialize, Serialize};

use super::attribute::Source;
use super::user::Field;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Template {
    source: String,
    parts: Vec<Part>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Part {
    Text(char),
    Field(Field),
    /// `{value}`: each value of the rule's own source in turn.
    Value,
}

impl Template {
    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn uses_value(&self) -> bool {
        self.parts.contains(&Part::Value)
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.parts.iter().filter_map(|part| match part {
            Part::Field(field) => Some(field),
            _ => None,
        })
    }

    /// A field gives its first value. With placeholders and nothing to put in any, there is no result.
    pub fn fill(&self, source: Source, value: Option<&str>) -> Option<String> {
        let mut out = String::new();
        let (mut filled, mut missing) = (false, false);
        for part in &self.parts {
            let found = match part {
                Part::Text(c) => {
                    out.push(*c);
                    continue;
                }
                Part::Field(field) => source(field).into_iter().next(),
                Part::Value => value.map(str::to_owned),
            };
            filled |= found.is_some();
            missing |= found.is_none();
            out.extend(found);
        }
        match (filled, missing) {
            (_, false) => Some(out),
            (true, true) => Some(out.trim().to_owned()),
            (false, true) => None,
        }
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        let mut parts = Vec::new();
        let mut rest = source.as_str();
        while let Some(c) = rest.chars().next() {
            rest = &rest[c.len_utf8()..];
            if !matches!(c, '{' | '}') {
                parts.push(Part::Text(c));
            } else if let Some(after) = rest.strip_prefix(c) {
                parts.push(Part::Text(c));
                rest = after;
            } else if let ('{', Some((name, after))) = (c, rest.split_once('}')) {
                parts.push(placeholder(name.trim())?);
                rest = after;
            } else {
                return Err(format!("the template has a lone '{c}'; write '{c}{c}' to send one"));
            }
        }
        Ok(Self { source, parts })
    }
}

fn placeholder(name: &str) -> Result<Part, String> {
    if name == "value" {
        return Ok(Part::Value);
    }
    (name.parse().or_else(|_| format!("profile.{name}").parse()))
        .map(Part::Field)
        .map_err(|_| format!("the template's {{{name}}} names no field or profile property"))
}

impl From<Template> for String {
    fn from(template: Template) -> Self {
        template.source
    }
}
