//! The one reader and the one writer of XML.

mod node;
mod read;
mod write;

pub use node::{NodeExt, parse_boolean};
pub use read::XmlText;
pub use write::Element;

/// For people to read. Text that does not parse is given back as it is.
pub fn indented(xml: &str) -> String {
    let mut reader = quick_xml::Reader::from_str(xml);
    let mut writer = quick_xml::Writer::new_with_indent(Vec::new(), b' ', 2);
    let mut just_opened = false;
    loop {
        use quick_xml::events::{BytesText, Event};
        let event = match reader.read_event() {
            Ok(Event::Eof) => return String::from_utf8_lossy(&writer.into_inner()).into_owned(),
            Ok(Event::Text(text)) if text.trim_ascii().is_empty() => continue,
            Ok(event) => event,
            Err(_) => return xml.to_owned(),
        };
        // Empty text keeps an element with no content on one line.
        let filler = (just_opened && matches!(event, Event::End(_)))
            .then(|| Event::Text(BytesText::new("")));
        just_opened = matches!(event, Event::Start(_));
        if filler.into_iter().chain([event]).any(|event| writer.write_event(event).is_err()) {
            return xml.to_owned();
        }
    }
}
