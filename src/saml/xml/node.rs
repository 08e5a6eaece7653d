use roxmltree::Node;

use crate::model::refusal::{Code, Refusal};

/// Reading that always minds namespaces.
pub trait NodeExt<'a, 'input: 'a>: Copy {
    fn node(self) -> Node<'a, 'input>;

    fn is(self, namespace: &str, name: &str) -> bool {
        self.node().has_tag_name((namespace, name))
    }

    fn elements(self) -> impl Iterator<Item = Node<'a, 'input>> {
        self.node().children().filter(Node::is_element)
    }

    fn all(
        self,
        namespace: &'static str,
        name: &'static str,
    ) -> impl Iterator<Item = Node<'a, 'input>> {
        self.elements().filter(move |child| child.is(namespace, name))
    }

    /// Refuses a second one, since two readers might each pick another.
    fn at_most_one(
        self,
        namespace: &'static str,
        name: &'static str,
    ) -> Result<Option<Node<'a, 'input>>, Refusal> {
        let mut found = self.all(namespace, name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => {
                Err(Code::MessageInvalid.expected(format!("one {name}")).received("more than one"))
            }
        }
    }

    /// An attribute that is in no namespace, exactly as written.
    fn raw_attr(self, name: &str) -> Option<&'a str> {
        let mut attributes = self.node().attributes();
        attributes.find(|a| a.namespace().is_none() && a.name() == name).map(|a| a.value())
    }

    /// Trimmed. An empty attribute counts as absent.
    fn attr(self, name: &str) -> Option<&'a str> {
        self.raw_attr(name).map(str::trim_ascii).filter(|value| !value.is_empty())
    }

    /// All of the text, across comments and CDATA, trimmed.
    fn whole_text(self) -> String {
        let pieces = self.node().descendants().filter(Node::is_text).filter_map(|n| n.text());
        pieces.collect::<String>().trim_ascii().to_owned()
    }

    /// The name with its namespace, for messages to people.
    fn full_name(self) -> String {
        let name = self.node().tag_name();
        format!("{} in {}", name.name(), name.namespace().unwrap_or("no namespace"))
    }
}

impl<'a, 'input: 'a> NodeExt<'a, 'input> for Node<'a, 'input> {
    fn node(self) -> Self {
        self
    }
}

/// `xs:boolean`, in any letter case: .NET writes `True`.
pub fn parse_boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}
