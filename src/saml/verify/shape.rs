//! The one shape of XML signature that is let through to xmlsec (Core 5.4).
//!
//! XML Signature can sign any part of a document, run stylesheets and fetch URLs. SAML needs none of it.

use roxmltree::{Document, Node};

use super::algorithm::{Algorithms, CANONICALISATIONS, ENVELOPED};
use crate::model::certificate::Certificate;
use crate::model::refusal::{Code, Refusal};
use crate::saml::message::is_id;
use crate::saml::ns;
use crate::saml::xml::NodeExt;

/// Proof that a signature has the allowed shape, and covers all of its parent.
pub struct Shape<'a, 'input> {
    signature: Node<'a, 'input>,
    pub algorithms: Algorithms,
}

impl Shape<'_, '_> {
    /// The certificate in `KeyInfo`. It helps to explain a failure, and is never trusted.
    pub fn offered_certificate(&self) -> Option<Certificate> {
        let node =
            self.signature.descendants().find(|node| node.is(ns::DSIG, "X509Certificate"))?;
        Certificate::read_all(node.whole_text().as_bytes()).ok()?.into_iter().next()
    }
}

pub fn signatures<'a, 'input>(
    document: &'a Document<'input>,
) -> impl Iterator<Item = Node<'a, 'input>> {
    document.descendants().filter(|node| node.is(ns::DSIG, "Signature"))
}

/// Canonicalisation comes before the signature is known to be good, and its time grows with the
/// nodes, their depth and the square of the namespaces. No real message comes near these bounds.
pub fn check_cost(document: &Document) -> Result<(), Refusal> {
    const MAX_NODES: usize = 1000;
    const MAX_NAMESPACES: usize = 24;
    let nodes: usize = document.descendants().map(|node| 1 + node.attributes().len()).sum();
    if nodes > MAX_NODES
        || document.descendants().any(|node| node.namespaces().len() > MAX_NAMESPACES)
    {
        return Err(Code::MessageTooComplex.expected(format!(
            "at most {MAX_NODES} nodes, and {MAX_NAMESPACES} namespaces in scope, where there is an XML signature"
        )));
    }
    Ok(())
}

/// The document must hold one signature, and that must be the message's own.
pub fn check_only_signature<'a, 'input>(
    message: Node<'a, 'input>,
) -> Result<Shape<'a, 'input>, Refusal> {
    let mut all = signatures(message.document());
    match (all.next(), all.next()) {
        (Some(only), None) if only.parent() == Some(message) => check(only, message),
        (_, Some(_)) => Err(malformed("one Signature", "a second Signature")),
        _ => Err(malformed("a Signature directly inside the message", "one elsewhere")),
    }
}

pub fn check<'a, 'input>(
    signature: Node<'a, 'input>,
    signed: Node,
) -> Result<Shape<'a, 'input>, Refusal> {
    let is_forbidden =
        |n: &Node| ["Object", "Manifest", "RetrievalMethod"].contains(&n.tag_name().name());
    if let Some(node) = signature.descendants().find(is_forbidden) {
        return Err(malformed("no Object, Manifest or RetrievalMethod", node.tag_name().name()));
    }
    let [signed_info, _] =
        (children(signature, ["SignedInfo", "SignatureValue"])).or_else(|_| {
            children(signature, ["SignedInfo", "SignatureValue", "KeyInfo"]).map(|[a, b, _]| [a, b])
        })?;
    // xmlsec finds attributes by local name, so it would take x:URI for URI.
    if let Some(odd) =
        signed_info.descendants().flat_map(|n| n.attributes()).find(|a| a.namespace().is_some())
    {
        return Err(malformed("no prefixed attributes in SignedInfo", odd.name()));
    }
    let [canonicalisation, method, reference] =
        children(signed_info, ["CanonicalizationMethod", "SignatureMethod", "Reference"])?;
    let [transforms, digest, _] =
        children(reference, ["Transforms", "DigestMethod", "DigestValue"])?;
    check_target(reference, signed)?;
    check_canonicalisation(canonicalisation)?;
    check_transforms(transforms)?;
    let algorithms = Algorithms::from_uris(algorithm(method), Some(algorithm(digest)))?;
    Ok(Shape { signature, algorithms })
}

fn check_target(reference: Node, signed: Node) -> Result<(), Refusal> {
    let id = signed.raw_attr("ID");
    let uri = reference.raw_attr("URI");
    if uri == Some("") && signed == signed.document().root_element() {
        return Ok(());
    }
    let Some(id) = id.filter(|id| is_id(id) && !id.starts_with(|c: char| c.is_ascii_digit()))
    else {
        return Err(malformed("an ID that is an XML name", id.unwrap_or("none")));
    };
    if uri.and_then(|uri| uri.strip_prefix('#')) != Some(id) {
        return Err(malformed(&format!("a Reference to #{id}"), uri.unwrap_or("no URI")));
    }
    let holders = (signed.document().descendants().flat_map(|node| node.attributes()))
        .filter(|a| a.name().eq_ignore_ascii_case("id") && a.value().trim_ascii() == id);
    match holders.count() {
        1 => Ok(()),
        _ => Err(malformed("an ID that only the message has", "the same ID elsewhere")),
    }
}

fn check_transforms(transforms: Node) -> Result<(), Refusal> {
    let [enveloped] = match children(transforms, ["Transform", "Transform"]) {
        Ok([first, second]) => check_canonicalisation(second).map(|()| [first])?,
        Err(_) => children(transforms, ["Transform"])?,
    };
    match algorithm(enveloped) {
        ENVELOPED => Ok(()),
        other => Err(malformed(ENVELOPED, other)),
    }
}

fn check_canonicalisation(node: Node) -> Result<(), Refusal> {
    const MAX_PREFIX_LIST_BYTES: usize = 160;
    if !CANONICALISATIONS.contains(&algorithm(node)) {
        return Err(malformed(ns::EXC_C14N, algorithm(node)));
    }
    let is_prefix_list = |child: Node| {
        child.is(ns::EXC_C14N, "InclusiveNamespaces")
            && child.raw_attr("PrefixList").is_some_and(|list| list.len() <= MAX_PREFIX_LIST_BYTES)
    };
    match node.elements().find(|&child| !is_prefix_list(child)) {
        Some(odd) => Err(malformed("at most a short InclusiveNamespaces list", &odd.full_name())),
        None => Ok(()),
    }
}

/// The child elements, which must be exactly these and in this order.
fn children<'a, 'input, const N: usize>(
    parent: Node<'a, 'input>,
    names: [&str; N],
) -> Result<[Node<'a, 'input>; N], Refusal> {
    let found: Vec<Node> = parent.elements().take(N + 1).collect();
    match <[Node; N]>::try_from(found.as_slice()) {
        Ok(nodes) if nodes.iter().zip(names).all(|(node, name)| node.is(ns::DSIG, name)) => {
            Ok(nodes)
        }
        _ => {
            let found: Vec<&str> = found.iter().map(|node| node.tag_name().name()).collect();
            let expected = format!("{} holding {}", parent.tag_name().name(), names.join(", "));
            Err(malformed(&expected, &found.join(", ")))
        }
    }
}

fn algorithm<'a>(node: Node<'a, '_>) -> &'a str {
    node.raw_attr("Algorithm").unwrap_or_default()
}

fn malformed(expected: &str, received: &str) -> Refusal {
    Code::SignatureMalformed.expected(expected).received(received)
}
