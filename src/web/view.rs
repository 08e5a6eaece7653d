//! A page of the console or of an account, as a list of blocks. Each kind of block has a template.

use actix_web::http::StatusCode;
use serde::Serialize;
use serde_json::{Value, json};

use crate::model::Timestamp;

#[derive(Serialize)]
pub struct View {
    title: String,
    lead: Option<String>,
    /// Where it belongs: a link to the page above.
    parent: Option<Link>,
    actions: Vec<Link>,
    tabs: Vec<Link>,
    blocks: Vec<Value>,
    #[serde(skip)]
    pub status: StatusCode,
    /// Its forms may lead on to an app.
    #[serde(skip)]
    pub is_outward: bool,
    #[serde(skip)]
    pub refreshes: bool,
}

/// A link to one of our routes, or a button that posts to one.
#[derive(Clone, Serialize)]
pub struct Link {
    label: String,
    to: String,
    style: &'static str,
    posts: bool,
}

impl Link {
    pub fn new(label: impl Into<String>, to: impl Into<String>) -> Self {
        Self { label: label.into(), to: to.into(), style: "", posts: false }
    }

    pub fn primary(self) -> Self {
        Self { style: "primary", ..self }
    }

    pub fn danger(self) -> Self {
        Self { style: "danger", ..self }
    }

    pub fn current_if(self, is_current: bool) -> Self {
        Self { style: if is_current { "current" } else { "" }, ..self }
    }

    pub fn posting(self) -> Self {
        Self { posts: true, ..self }
    }
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Tone {
    Good,
    Bad,
    Warn,
    Plain,
}

#[derive(Default, Serialize)]
pub struct Cell {
    text: String,
    note: Option<String>,
    to: Option<String>,
    badge: Option<Tone>,
    is_code: bool,
    button: Option<Link>,
    is_folded: bool,
}

impl<T: Into<String>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self { text: text.into(), ..Default::default() }
    }
}

impl Cell {
    pub fn link(text: impl Into<String>, to: impl Into<String>) -> Self {
        Self { to: Some(to.into()), ..Self::from(text) }
    }

    pub fn badge(text: impl Into<String>, tone: Tone) -> Self {
        Self { badge: Some(tone), ..Self::from(text) }
    }

    pub fn code(text: impl Into<String>) -> Self {
        Self { is_code: true, ..Self::from(text) }
    }

    pub fn button(link: Link) -> Self {
        Self { button: Some(link), ..Default::default() }
    }

    pub fn time(time: Timestamp) -> Self {
        Self::from(moment(time))
    }

    pub fn enabled(enabled: bool) -> Self {
        if enabled {
            Self::badge("Enabled", Tone::Good)
        } else {
            Self::badge("Disabled", Tone::Plain)
        }
    }

    /// Folds it away if it is long.
    pub fn foldable(self) -> Self {
        Self { is_folded: self.text.len() > 300, ..self }
    }

    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into()), ..self }
    }
}

impl View {
    pub fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            lead: None,
            parent: None,
            actions: Vec::new(),
            tabs: Vec::new(),
            blocks: Vec::new(),
            status: StatusCode::OK,
            is_outward: false,
            refreshes: false,
        }
    }

    pub fn lead(self, text: impl Into<String>) -> Self {
        Self { lead: Some(text.into()), ..self }
    }

    pub fn under(self, label: impl Into<String>, to: impl Into<String>) -> Self {
        Self { parent: Some(Link::new(label, to)), ..self }
    }

    pub fn action(mut self, link: Link) -> Self {
        self.actions.push(link);
        self
    }

    /// The tab whose route is `here` is the current one.
    pub fn tabs<'a>(self, tabs: impl IntoIterator<Item = (&'a str, String)>, here: &str) -> Self {
        Self {
            tabs: tabs
                .into_iter()
                .map(|(label, to)| Link::new(label, &to).current_if(to == here))
                .collect(),
            ..self
        }
    }

    pub fn block(mut self, template: &str, mut data: Value) -> Self {
        data["template"] = format!("blocks/{template}").into();
        self.blocks.push(data);
        self
    }

    pub fn with<T>(self, value: Option<T>, add: impl FnOnce(Self, T) -> Self) -> Self {
        match value {
            Some(value) => add(self, value),
            None => self,
        }
    }

    pub fn heading(self, text: &str) -> Self {
        self.block("heading", json!({ "text": text }))
    }

    pub fn text(self, text: impl Into<String>) -> Self {
        self.block("text", json!({ "text": text.into() }))
    }

    pub fn notice(self, tone: Tone, text: impl Into<String>) -> Self {
        self.notices(tone, [text.into()])
    }

    pub fn notices(self, tone: Tone, texts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let texts: Vec<String> = texts.into_iter().map(Into::into).collect();
        if texts.is_empty() {
            self
        } else {
            self.block("notice", json!({ "tone": tone, "texts": texts }))
        }
    }

    pub fn buttons(self, links: impl IntoIterator<Item = Link>) -> Self {
        self.block("buttons", json!({ "links": Vec::from_iter(links) }))
    }

    /// `empty` is shown when there are no rows.
    pub fn table<const N: usize>(
        self,
        heading: [&str; N],
        rows: impl IntoIterator<Item = [Cell; N]>,
        empty: &str,
    ) -> Self {
        let labelled = |row: [Cell; N]| {
            Vec::from_iter(
                heading
                    .iter()
                    .zip(row)
                    .map(|(label, cell)| json!({ "label": label, "cell": cell })),
            )
        };
        let rows: Vec<_> = rows.into_iter().map(labelled).collect();
        self.block("table", json!({ "heading": heading.as_slice(), "rows": rows, "empty": empty }))
    }

    pub fn facts<'a>(self, facts: impl IntoIterator<Item = (&'a str, Cell)>) -> Self {
        let facts: Vec<_> = facts
            .into_iter()
            .map(|(label, cell)| json!({ "label": label, "cell": cell }))
            .collect();
        self.block("facts", json!({ "facts": facts }))
    }

    /// Values that are there to be pasted elsewhere.
    pub fn copyable<'a>(self, values: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        self.block("copyable", json!({ "values": Vec::from_iter(values) }))
    }

    pub fn code(self, label: &str, text: String) -> Self {
        self.block("code", json!({ "label": label, "text": text }))
    }

    /// Links to the next page, if there is one, and back to the first.
    pub fn pager(self, first: Option<String>, next: Option<String>) -> Self {
        let links = [("First page", first), ("Next page", next)]
            .into_iter()
            .filter_map(|(label, to)| Some(Link::new(label, to?)));
        self.buttons(links)
    }
}

/// It can break only between the date and the time.
pub fn moment(time: Timestamp) -> String {
    time.format("%-d\u{a0}%b\u{a0}%Y %H:%M:%S\u{a0}UTC")
}
