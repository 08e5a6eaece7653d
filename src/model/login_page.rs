//! How the login page looks, for the site or for one app.

use data_encoding::BASE64;
use pulldown_cmark::{Event, HeadingLevel, Parser, Tag, TagEnd};
use serde::{Deserialize, Serialize};

use super::Invalid;
use super::text::{check_key, check_line, check_text, decode_base64};

pub const MAX_LOGO_BYTES: usize = 200 * 1024;

/// Empty text is a part that is not set.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct LoginPage {
    pub heading: String,
    /// Markdown.
    pub text: String,
    /// `#rrggbb`.
    pub colour: String,
    /// A `data:` URL.
    pub logo: String,
    /// A file in the templates folder, without its `.hbs`.
    pub template: String,
}

#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LoginPagePatch {
    pub heading: Option<String>,
    pub text: Option<String>,
    pub colour: Option<String>,
    /// A `data:` URL, or in the `apply` file a path.
    pub logo: Option<String>,
    pub template: Option<String>,
}

impl LoginPagePatch {
    pub fn apply_to(&self, page: &mut LoginPage) -> Result<(), Invalid> {
        for (target, given) in [
            (&mut page.heading, &self.heading),
            (&mut page.text, &self.text),
            (&mut page.colour, &self.colour),
            (&mut page.template, &self.template),
        ] {
            *target = given.as_deref().unwrap_or(target).trim().to_owned();
        }
        page.logo = match self.logo.as_deref() {
            None => std::mem::take(&mut page.logo),
            Some("") => String::new(),
            Some(url) => logo_url(
                &url.split_once(";base64,")
                    .and_then(|(_, data)| decode_base64(data.as_bytes()))
                    .unwrap_or_default(),
            )?,
        };
        page.validate()
    }
}

impl LoginPage {
    /// Each part that this page leaves unset is taken from the other.
    pub fn over(self, site: Self) -> Self {
        let pick = |own: String, other| if own.is_empty() { other } else { own };
        Self {
            heading: pick(self.heading, site.heading),
            text: pick(self.text, site.text),
            colour: pick(self.colour, site.colour),
            logo: pick(self.logo, site.logo),
            template: pick(self.template, site.template),
        }
    }

    fn validate(&self) -> Result<(), Invalid> {
        if !self.heading.is_empty() {
            check_line("heading", &self.heading, 256)?;
        }
        if !self.template.is_empty() {
            check_key("template", &self.template)?;
        }
        if !self.colour.is_empty() && self.rgb().is_none() {
            return Err(Invalid::new("colour", "must be # and six hex digits, such as #0f6b63"));
        }
        check_text("text", &self.text, 8 * 1024)
    }

    fn rgb(&self) -> Option<[u8; 3]> {
        let digits = self.colour.strip_prefix('#')?;
        data_encoding::HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok()?.try_into().ok()
    }

    /// The colour, with black or white on it, whichever contrasts more (WCAG 2, 1.4.3).
    pub fn style(&self) -> Option<String> {
        let [r, g, b] = self.rgb()?;
        let light = |channel: u8| ((f64::from(channel) / 255.0 + 0.055) / 1.055).powf(2.4);
        let ink = if 0.2126 * light(r) + 0.7152 * light(g) + 0.0722 * light(b) > 0.179 {
            "#000"
        } else {
            "#fff"
        };
        Some(format!("body{{--accent:#{r:02x}{g:02x}{b:02x};--on-accent:{ink}}}"))
    }

    /// HTML in the text stays text, images give way to their description, and only web and mail links are kept.
    pub fn text_html(&self) -> String {
        let is_safe = |url: &str| {
            ["https://", "http://", "mailto:", "/"].iter().any(|start| url.starts_with(start))
        };
        let mut in_kept_link = false;
        let events = Parser::new(&self.text).filter_map(|event| match event {
            Event::Html(text) | Event::InlineHtml(text) => Some(Event::Text(text)),
            Event::Start(Tag::Image { .. }) | Event::End(TagEnd::Image) => None,
            Event::Start(Tag::Link { ref dest_url, link_type, .. }) => {
                in_kept_link = is_safe(dest_url) || link_type == pulldown_cmark::LinkType::Email;
                in_kept_link.then_some(event)
            }
            Event::End(TagEnd::Link) => in_kept_link.then_some(event),
            // The page has its own first heading.
            Event::Start(Tag::Heading { id, classes, attrs, .. }) => {
                Some(Event::Start(Tag::Heading { level: HeadingLevel::H2, id, classes, attrs }))
            }
            Event::End(TagEnd::Heading(_)) => Some(Event::End(TagEnd::Heading(HeadingLevel::H2))),
            other => Some(other),
        });
        let mut html = String::new();
        pulldown_cmark::html::push_html(&mut html, events);
        html
    }
}

/// Pages show it only in an `img`, where even an SVG can run no script.
pub fn logo_url(image: &[u8]) -> Result<String, Invalid> {
    let kind = match image {
        _ if image.len() > MAX_LOGO_BYTES => {
            return Err(Invalid::new("logo", "must be at most 200 KiB"));
        }
        [0x89, b'P', b'N', b'G', ..] => "png",
        [0xff, 0xd8, 0xff, ..] => "jpeg",
        [b'G', b'I', b'F', b'8', ..] => "gif",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "webp",
        _ if image.windows(4).take(2048).any(|window| window == b"<svg") => "svg+xml",
        _ => return Err(Invalid::new("logo", "must be a PNG, JPEG, GIF, WebP or SVG image")),
    };
    Ok(format!("data:image/{kind};base64,{}", BASE64.encode(image)))
}
