use crate::model::text::is_xml_char;
use crate::saml::ns;

/// Every prefix that we write, in the order in which canonical form declares them.
const PREFIXES: [(&str, &str); 16] = [
    ("alg", ns::ALGORITHMS),
    ("aslo", ns::ASYNC_LOGOUT),
    ("ds", ns::DSIG),
    ("ec", ns::EXC_C14N),
    ("md", ns::METADATA),
    ("mdui", ns::METADATA_UI),
    ("saml", ns::ASSERTION),
    ("saml2", ns::ASSERTION),
    ("saml2p", ns::PROTOCOL),
    ("samlp", ns::PROTOCOL),
    ("shibmd", ns::SHIBBOLETH),
    ("soap", ns::SOAP),
    ("xenc", ns::XENC),
    ("xenc11", ns::XENC11),
    ("xs", ns::SCHEMA),
    ("xsi", ns::SCHEMA_INSTANCE),
];

/// A tree that is written in exclusive canonical form, so that what is sent is what was digested.
///
/// Names are constants and everything else is escaped: no value can become markup.
#[derive(Debug, Clone)]
pub struct Element {
    name: &'static str,
    attributes: Vec<(&'static str, String)>,
    children: Vec<Child>,
    /// A bit for each of [`PREFIXES`] that must be declared here, unless an ancestor has done so.
    prefixes: u32,
}

#[derive(Debug, Clone)]
enum Child {
    Element(Element),
    Text(String),
    Canonical(String),
}

impl Element {
    pub fn new(name: &'static str) -> Self {
        Self { name, attributes: Vec::new(), children: Vec::new(), prefixes: bit_of(name) }
    }

    pub fn attr(mut self, name: &'static str, value: impl ToString) -> Self {
        // Plain names first. Of the rest, `xsi:` sorts before `xml:` by namespace.
        let order =
            |name: &'static str| (prefix_of(name).is_some(), name.starts_with("xml:"), name);
        let place = self.attributes.partition_point(|(other, _)| order(other) < order(name));
        self.attributes.insert(place, (name, value.to_string()));
        self.prefixes |= bit_of(name);
        self
    }

    pub fn attr_if(self, name: &'static str, value: Option<impl ToString>) -> Self {
        match value {
            Some(value) => self.attr(name, value),
            None => self,
        }
    }

    pub fn text(mut self, text: impl Into<String>) -> Self {
        self.children.push(Child::Text(text.into()));
        self
    }

    pub fn child(mut self, child: Self) -> Self {
        self.children.push(Child::Element(child));
        self
    }

    pub fn children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children.into_iter().map(Child::Element));
        self
    }

    /// Embeds what [`Self::canonical`] gave earlier. It must share no prefix with its ancestors here.
    pub fn embed(mut self, canonical: String) -> Self {
        self.children.push(Child::Canonical(canonical));
        self
    }

    /// Declares `xs`, which only values use and canonicalisation would otherwise drop.
    pub fn declaring_xs(self) -> Self {
        Self { prefixes: self.prefixes | bit_of("xs:"), ..self }
    }

    /// Puts a child first, or after the `Issuer` if that is first.
    pub fn insert_signature(&mut self, child: Self) {
        let has_issuer = matches!(self.children.first(), Some(Child::Element(first)) if first.name.ends_with(":Issuer"));
        self.children.insert(usize::from(has_issuer), Child::Element(child));
    }

    pub fn id(&self) -> Option<&str> {
        self.attributes.iter().find(|(name, _)| *name == "ID").map(|(_, id)| id.as_str())
    }

    pub fn canonical(&self) -> String {
        let mut out = String::with_capacity(8 * 1024);
        self.write(&mut out, 0);
        out
    }

    pub fn to_xml(&self) -> String {
        for_the_wire(self.canonical())
    }

    fn write(&self, out: &mut String, declared: u32) {
        out.extend(["<", self.name]);
        let mut missing = self.prefixes & !declared;
        while missing != 0 {
            let (prefix, namespace) = PREFIXES[missing.trailing_zeros() as usize];
            out.extend([" xmlns:", prefix, "=\"", namespace, "\""]);
            missing &= missing - 1;
        }
        for (name, value) in &self.attributes {
            out.extend([" ", name, "=\""]);
            escape(out, value, in_attribute);
            out.push('"');
        }
        out.push('>');
        for child in &self.children {
            match child {
                Child::Element(element) => element.write(out, declared | self.prefixes),
                Child::Text(text) => escape(out, text, in_text),
                Child::Canonical(xml) => out.push_str(xml),
            }
        }
        out.extend(["</", self.name, ">"]);
    }
}

/// The same XML with its Unicode line separators as references, for parsers that follow XML 1.1 in
/// turning them into line feeds.
fn for_the_wire(canonical: String) -> String {
    if canonical.is_ascii() {
        return canonical;
    }
    canonical
        .replace('\u{85}', "&#x85;")
        .replace('\u{2028}', "&#x2028;")
        .replace('\u{2029}', "&#x2029;")
}

fn prefix_of(name: &str) -> Option<&str> {
    name.bytes().position(|byte| byte == b':').map(|end| &name[..end])
}

fn bit_of(name: &str) -> u32 {
    prefix_of(name)
        .and_then(|p| PREFIXES.iter().position(|(known, _)| *known == p))
        .map_or(0, |n| 1 << n)
}

fn escape(out: &mut String, text: &str, entity: impl Fn(char) -> Option<&'static str>) {
    // Most of a message is base64 and URIs. With no early exit, this test is vectorised.
    // One bit tells `"` from `&`, and one `<` from `>`.
    let is_plain =
        |byte: u8| (b' '..=b'~').contains(&byte) & (byte | 4 != b'&') & (byte | 2 != b'>');
    if text.bytes().fold(true, |all, byte| all & is_plain(byte)) {
        return out.push_str(text);
    }
    let mut written = 0;
    for (place, c) in text.char_indices() {
        // A forbidden character is refused when saved; this keeps the XML well-formed regardless.
        if let Some(entity) = entity(c).or((!is_xml_char(c)).then_some("\u{fffd}")) {
            out.extend([&text[written..place], entity]);
            written = place + c.len_utf8();
        }
    }
    out.push_str(&text[written..]);
}

/// Canonical XML 2.3.
fn in_text(c: char) -> Option<&'static str> {
    match c {
        '&' => Some("&amp;"),
        '<' => Some("&lt;"),
        '>' => Some("&gt;"),
        '\r' => Some("&#xD;"),
        _ => None,
    }
}

fn in_attribute(c: char) -> Option<&'static str> {
    match c {
        '"' => Some("&quot;"),
        '\t' => Some("&#x9;"),
        '\n' => Some("&#xA;"),
        '>' => None,
        _ => in_text(c),
    }
}
