//! The one reader and the one writer of XML.

mod node;
mod read;
mod write;

pub use node::{NodeExt, parse_boolean};
pub use read::XmlText;
pub use write::Element;
