//! How a message arrives: in a query, in a form or in a SOAP envelope.

use std::io::Read;

use flate2::bufread::{DeflateDecoder, ZlibDecoder};
use percent_encoding::percent_decode;
use roxmltree::{Document, Node};

use super::message::is_id;
use super::xml::{NodeExt, XmlText};
use super::{Limits, soap};
use crate::model::endpoint::Binding;
use crate::model::refusal::{Code, Refusal};
use crate::model::text::decode_base64;

/// A decoded message that nothing is yet known about.
#[derive(Debug)]
pub struct Inbound {
    pub binding: Binding,
    pub xml: XmlText,
    pub relay_state: Option<String>,
    pub(super) query_signature: Option<QuerySignature>,
    pub(super) limits: Limits,
}

/// Bindings 3.4.4.1.
#[derive(Debug)]
pub(super) struct QuerySignature {
    /// The parameters as they arrived, in the order in which they are signed.
    pub signed: Vec<u8>,
    pub algorithm: Option<String>,
    pub value: Option<Vec<u8>>,
}

impl Inbound {
    /// From a query or a form. `parameter` is `SAMLRequest` or `SAMLResponse`.
    pub fn from_browser(
        binding: Binding,
        bytes: &[u8],
        parameter: &str,
        limits: &Limits,
    ) -> Result<Self, Refusal> {
        let decode = if binding == Binding::Post { Self::post } else { Self::redirect };
        decode(bytes, parameter, limits)
    }

    pub fn redirect(query: &[u8], parameter: &str, limits: &Limits) -> Result<Self, Refusal> {
        let mut inbound = Self::post(query, parameter, limits)?;
        let (algorithm, value) = (raw_value(query, "SigAlg")?, raw_value(query, "Signature")?);
        if algorithm.into_iter().chain(value).any(|given| !given.is_empty()) {
            let mut signed = Vec::new();
            for name in [parameter, "RelayState", "SigAlg"] {
                if let Some(raw) = raw_value(query, name)? {
                    signed.push([name.as_bytes(), b"=", raw].concat());
                }
            }
            inbound.query_signature = Some(QuerySignature {
                signed: signed.join(&b'&'),
                algorithm: algorithm
                    .map(|raw| String::from_utf8_lossy(&form_value(raw)).into_owned()),
                value: value.and_then(base64_value),
            });
        }
        Ok(Self { binding: Binding::Redirect, ..inbound })
    }

    pub fn post(form: &[u8], parameter: &str, limits: &Limits) -> Result<Self, Refusal> {
        let raw = raw_value(form, parameter)?.filter(|raw| !raw.is_empty());
        let raw =
            raw.ok_or_else(|| Code::MessageMissing.expected(format!("a {parameter} parameter")))?;
        let relay_state = relay_state(form, limits)?;
        let bytes = base64_value(raw).ok_or_else(|| Code::EncodingInvalid.expected("base64"))?;
        let xml = unpack(&bytes, limits)?;
        Ok(Self {
            binding: Binding::Post,
            xml,
            relay_state,
            query_signature: None,
            limits: *limits,
        })
    }

    pub fn soap(body: &[u8], limits: &Limits) -> Result<Self, Refusal> {
        let xml = XmlText::decode(body, limits)?;
        Ok(Self {
            binding: Binding::Soap,
            xml,
            relay_state: None,
            query_signature: None,
            limits: *limits,
        })
    }

    /// A request in a sound envelope, and its ID if an answer can name that.
    pub fn soap_call(body: &[u8], limits: &Limits) -> Result<(Self, Option<String>), Refusal> {
        let inbound = Self::soap(body, limits)?;
        let id = inbound
            .element(&inbound.xml.parse()?)?
            .attr("ID")
            .filter(|id| is_id(id))
            .map(str::to_owned);
        Ok((inbound, id))
    }

    /// The message's own element in the parsed text.
    pub fn element<'a, 'input>(
        &self,
        document: &'a Document<'input>,
    ) -> Result<Node<'a, 'input>, Refusal> {
        match self.binding {
            Binding::Soap => soap::content(document),
            _ => Ok(document.root_element()),
        }
    }
}

/// Reads the `RelayState` of a query or a form.
pub fn relay_state(form: &[u8], limits: &Limits) -> Result<Option<String>, Refusal> {
    let Some(bytes) = raw_value(form, "RelayState")?.map(form_value) else { return Ok(None) };
    if bytes.len() > limits.relay_state_bytes {
        return Err(Code::RelayStateTooLong
            .expected(format!("at most {} bytes", limits.relay_state_bytes))
            .received(format!("{} bytes", bytes.len())));
    }
    match String::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => Ok(Some(text)),
        _ => Err(Code::RelayStateInvalid.into()),
    }
}

/// Appends parameters to a URL that may have a query or a fragment of its own.
pub fn with_query<'a>(
    url: &str,
    parameters: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let pairs: Vec<String> =
        parameters.into_iter().map(|(name, value)| format!("{name}={}", escaped(value))).collect();
    with_raw_query(url, &pairs.join("&"))
}

pub fn with_raw_query(url: &str, query: &str) -> String {
    // Through `Url`, so that the result is fit for a header.
    let url = url::Url::parse(url).map_or_else(|_| url.to_owned(), String::from);
    let (base, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
    let joint = if query.is_empty() {
        ""
    } else if base.contains('?') {
        "&"
    } else {
        "?"
    };
    [base, joint, query, fragment].concat()
}

/// Escapes no more than it must: some SPs check a signature over their own spelling of the query.
pub fn escaped(value: &str) -> String {
    const KEPT: &percent_encoding::AsciiSet =
        &percent_encoding::NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    percent_encoding::utf8_percent_encode(value, KEPT).to_string()
}

/// Whether a query or a form has this parameter.
pub fn has_parameter(form: &[u8], name: &str) -> bool {
    !matches!(raw_value(form, name), Ok(None))
}

fn raw_value<'a>(form: &'a [u8], name: &str) -> Result<Option<&'a [u8]>, Refusal> {
    let mut found = (form.split(|&byte| byte == b'&'))
        .filter_map(|pair| pair.strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    match (found.next(), found.next()) {
        (first, None) => Ok(first),
        _ => Err(Code::ParameterRepeated.expected(format!("one {name}")).received("more than one")),
    }
}

fn form_value(raw: &[u8]) -> Vec<u8> {
    let spaced: Vec<u8> = raw.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    percent_decode(&spaced).collect()
}

/// A bare `+` is a space in a form, but some SPs forget to escape the ones in their base64.
fn base64_value(raw: &[u8]) -> Option<Vec<u8>> {
    let as_form = raw.windows(3).any(|escape| escape.eq_ignore_ascii_case(b"%2B"));
    let literal = || decode_base64(&percent_decode(raw).collect::<Vec<u8>>());
    let spaced = || decode_base64(&form_value(raw));
    if as_form { spaced() } else { literal().or_else(spaced) }
}

/// SPs deflate where the binding says not to, and the reverse, so the bytes decide.
fn unpack(bytes: &[u8], limits: &Limits) -> Result<XmlText, Refusal> {
    let inflated = inflate(DeflateDecoder::new(bytes), limits)
        .or_else(|| inflate(ZlibDecoder::new(bytes), limits));
    match inflated {
        Some(xml) if xml.len() > limits.bytes => {
            Err(limits.too_large().received("more, once inflated"))
        }
        Some(xml) if looks_like_xml(&xml) => XmlText::decode(&xml, limits),
        _ if looks_like_xml(bytes) => XmlText::decode(bytes, limits),
        _ => Err(Code::EncodingInvalid.expected("XML, deflated or plain")),
    }
}

/// Stops one byte past the limit.
fn inflate(decoder: impl Read, limits: &Limits) -> Option<Vec<u8>> {
    let mut out = Vec::with_capacity(2048);
    decoder.take(limits.bytes as u64 + 1).read_to_end(&mut out).ok().map(|_| out)
}

pub fn looks_like_xml(bytes: &[u8]) -> bool {
    let is_padding =
        |byte: &&u8| byte.is_ascii_whitespace() || b"\0\xef\xbb\xbf\xfe\xff".contains(byte);
    bytes.iter().find(|byte| !is_padding(byte)) == Some(&b'<')
}
