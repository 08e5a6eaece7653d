//! Filling in the console's forms as a browser would.

use actix_web::test::TestRequest;

use super::{Browser, Page, encode_form};

pub fn unescape(html: &str) -> String {
    let entities = [
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&quot;", "\""),
        ("&#39;", "'"),
        ("&#13;", "\r"),
        ("&amp;", "&"),
    ];
    entities.into_iter().fold(html.to_owned(), |text, (entity, c)| text.replace(entity, c))
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    Some(unescape(tag.split_once(&format!(" {name}=\""))?.1.split_once('"')?.0))
}

impl Page {
    /// The page's text, without its markup.
    pub fn words(&self) -> String {
        let pieces =
            self.body.split('<').filter_map(|piece| piece.split_once('>')).map(|(_, text)| text);
        unescape(
            &pieces.collect::<Vec<_>>().join(" ").split_whitespace().collect::<Vec<_>>().join(" "),
        )
    }

    /// Where the link or the one-button form with this label leads.
    #[track_caller]
    pub fn link(&self, label: &str) -> String {
        let Some((before, _)) = self.body.split_once(&format!(">{label}</")) else {
            panic!("no {label:?} in {}", self.words())
        };
        let start = [" href=\"", " action=\""]
            .map(|name| before.rfind(name).map(|place| place + name.len()))
            .into_iter()
            .max()
            .flatten();
        unescape(before[start.unwrap()..].split_once('"').unwrap().0)
    }

    /// The editor's action, and the fields that it would send untouched.
    #[track_caller]
    pub fn editor(&self) -> (String, Vec<(String, String)>) {
        let Some((_, form)) = self.body.split_once("<form class=\"editor\"") else {
            panic!("no form in {}", self.words())
        };
        let form = form.split_once("</form>").unwrap().0;
        let live: String = form
            .split("<template>")
            .map(|part| part.split_once("</template>").map_or(part, |(_, rest)| rest))
            .collect();
        let (mut fields, mut select) = (Vec::<(String, String)>::new(), None);
        for (tag, text) in live.split('<').filter_map(|piece| piece.split_once('>')) {
            let (name, value) =
                (attribute(tag, "name").unwrap_or_default(), attribute(tag, "value"));
            match (tag.split(' ').next().unwrap(), attribute(tag, "type").as_deref()) {
                ("input", Some("file")) => {}
                ("input", Some("checkbox")) if !tag.contains(" checked") => {}
                ("input", _) => fields.push((name, value.unwrap_or("on".into()))),
                ("textarea", _) => fields.push((
                    name,
                    unescape(text.strip_prefix('\n').unwrap_or(text)).replace('\n', "\r\n"),
                )),
                ("select", _) => select = Some(name),
                ("option", _) if select.is_some() => {
                    fields.push((select.take().unwrap(), value.unwrap()))
                }
                ("option", _) if tag.contains(" selected") => {
                    fields.last_mut().unwrap().1 = value.unwrap()
                }
                _ => {}
            }
        }
        (attribute(form, "action").unwrap(), fields)
    }

    #[track_caller]
    pub fn value(&self, name: &str) -> String {
        self.editor().1.into_iter().find(|(field, _)| field == name).unwrap().1
    }

    /// The editor's fields with these changes. A name that starts with `-` is unticked.
    #[track_caller]
    fn edited(&self, changes: &[(&str, &str)]) -> (String, Vec<(String, String)>) {
        let (action, mut fields) = self.editor();
        fields.retain(|(name, _)| {
            changes.iter().all(|(changed, _)| changed.trim_start_matches('-') != name)
        });
        fields.extend(
            changes
                .iter()
                .filter(|(name, _)| !name.starts_with('-'))
                .map(|&(name, value)| (name.into(), value.into())),
        );
        (action, fields)
    }
}

impl Browser<'_> {
    #[track_caller]
    pub fn submit(&self, page: &Page, changes: &[(&str, &str)]) -> Page {
        let (action, fields) = page.edited(changes);
        self.post(
            &action,
            encode_form(&Vec::from_iter(
                fields.iter().map(|(name, value)| (name.as_str(), value.as_str())),
            )),
        )
    }

    #[track_caller]
    pub fn edit(&self, route: &str, changes: &[(&str, &str)]) -> Page {
        self.submit(&self.get(route), changes)
    }

    #[track_caller]
    pub fn upload(
        &self,
        route: &str,
        (field, content): (&str, &[u8]),
        changes: &[(&str, &str)],
    ) -> Page {
        let (action, fields) = self.get(route).edited(changes);
        let part = |name: &str, file: &str, content: &[u8]| {
            [
                format!("--cut\r\nContent-Disposition: form-data; name=\"{name}\"{file}\r\n\r\n")
                    .as_bytes(),
                content,
                b"\r\n",
            ]
            .concat()
        };
        let mut body: Vec<u8> =
            fields.iter().flat_map(|(name, value)| part(name, "", value.as_bytes())).collect();
        body.extend(
            [part(field, "; filename=\"upload\"", content), b"--cut--\r\n".to_vec()].concat(),
        );
        let request = TestRequest::post()
            .uri(&action)
            .insert_header(("content-type", "multipart/form-data; boundary=cut"));
        self.follow(self.send(request.set_payload(body), true))
    }

    /// Presses a button that posts.
    #[track_caller]
    pub fn press(&self, page: &Page, label: &str) -> Page {
        self.post(&page.link(label), page.filled(&[]))
    }
}
