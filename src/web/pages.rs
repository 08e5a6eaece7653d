//! Rendering pages, each under a content security policy.

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use handlebars::Handlebars;
use rust_embed::Embed;
use serde_json::Value;

use super::error::Error;
use super::{Reply, assets};
use crate::model::login_page::LoginPage;
use crate::model::sha256;
use crate::settings::Settings;

#[derive(Embed)]
#[folder = "templates"]
struct Templates;

const POLICY: &str = "default-src 'none'; img-src 'self' data:; font-src 'self'; base-uri 'none'; frame-ancestors 'none'";
/// Inline, so that the form leaves without waiting for another request.
const SUBMIT_SCRIPT: &str = "document.forms[0].submit()";

pub struct Pages {
    templates: Handlebars<'static>,
    prefix: String,
    assets_version: String,
    own_policy: String,
    outward_policy: String,
}

impl Pages {
    pub fn load(settings: &Settings) -> Result<Self, String> {
        let mut templates = Handlebars::new();
        templates.set_strict_mode(true);
        templates.set_prevent_indent(true);
        templates.register_escape_fn(escape);
        for (path, file) in
            Templates::iter().filter_map(|path| Some((path.clone(), Templates::get(&path)?)))
        {
            (templates.register_template_string(
                path.trim_end_matches(".hbs"),
                String::from_utf8_lossy(&file.data),
            ))
            .map_err(|error| error.to_string())?;
        }
        for (name, bytes) in assets::read_folder(&settings.templates_dir)? {
            let Some(stem) = name.strip_suffix(".hbs") else { continue };
            let fail = |problem: String| {
                format!("{}: {problem}", settings.templates_dir.join(&name).display())
            };
            let source = crate::model::text::decode_unicode(&bytes).map_err(fail)?;
            templates
                .register_template_string(&format!("custom/{stem}"), source)
                .map_err(|error| fail(error.to_string()))?;
        }
        Ok(Self {
            templates,
            prefix: settings.public_url.prefix().to_owned(),
            assets_version: assets::version(),
            own_policy: format!(
                "{POLICY}; script-src 'self'; form-action 'self'; style-src 'self'"
            ),
            outward_policy: format!(
                "{POLICY}; script-src 'self' {}; style-src 'self'",
                hash_source(SUBMIT_SCRIPT)
            ),
        })
    }

    pub fn render(&self, template: &str, status: StatusCode, data: Value) -> Reply {
        self.respond(template, status, data, &self.own_policy)
    }

    /// For a page whose form leads to an app. Browsers hold every redirect after a form to
    /// `form-action`, and an ACS may redirect anywhere, so the policy cannot have one.
    pub fn render_outward(&self, template: &str, status: StatusCode, mut data: Value) -> Reply {
        data["submit_script"] = SUBMIT_SCRIPT.into();
        self.respond(template, status, data, &self.outward_policy)
    }

    /// The operator's template if there is one that works, and else ours.
    pub fn render_login(
        &self,
        look: &LoginPage,
        is_outward: bool,
        status: StatusCode,
        mut data: Value,
    ) -> Reply {
        let mut policy = if is_outward { &self.outward_policy } else { &self.own_policy }.clone();
        // `style-src` comes last in both.
        policy.extend(look.style().map(|style| format!(" {}", hash_source(&style))));
        data["style"] = look.style().into();
        data["logo"] = look.logo.as_str().into();
        data["text_html"] = look.text_html().into();
        if !look.template.is_empty() {
            match self.respond(&format!("custom/{}", look.template), status, data.clone(), &policy)
            {
                Ok(page) => return Ok(page),
                Err(error) => {
                    log::error!("the login template {} was not used: {error}", look.template)
                }
            }
        }
        self.respond("login", status, data, &policy)
    }

    fn respond(&self, template: &str, status: StatusCode, mut data: Value, policy: &str) -> Reply {
        data["base"] = self.prefix.as_str().into();
        data["assets_version"] = self.assets_version.as_str().into();
        let html =
            self.templates.render_with_context(template, &data.into()).map_err(Error::internal)?;
        Ok(HttpResponse::build(status)
            .content_type("text/html; charset=utf-8")
            .insert_header((header::CONTENT_SECURITY_POLICY, policy))
            .body(html))
    }
}

/// For the page that takes an app's answer to a logout, and the one that takes the request there.
pub fn allow_our_framing(mut page: HttpResponse) -> HttpResponse {
    page.headers_mut()
        .insert(header::X_FRAME_OPTIONS, header::HeaderValue::from_static("SAMEORIGIN"));
    amend_policy(page, |policy| policy.replace("frame-ancestors 'none'", "frame-ancestors 'self'"))
}

/// For the page that tells apps of a logout. An app's endpoint may redirect anywhere.
pub fn allow_frames(page: HttpResponse) -> HttpResponse {
    amend_policy(page, |policy| format!("{policy}; frame-src http: https:; connect-src 'self'"))
}

fn amend_policy(mut page: HttpResponse, amend: impl FnOnce(&str) -> String) -> HttpResponse {
    let policy = page
        .headers()
        .get(header::CONTENT_SECURITY_POLICY)
        .and_then(|policy| amend(policy.to_str().ok()?).try_into().ok());
    if let Some(policy) = policy {
        page.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
    }
    page
}

fn hash_source(inline: &str) -> String {
    format!("'sha256-{}'", data_encoding::BASE64.encode(&sha256(inline.as_bytes())))
}

/// For text and quoted attributes. A bare carriage return would be read back as a line feed.
fn escape(text: &str) -> String {
    // The longest text is base64. With no early exit, this test is vectorised. `<` is `>` less a bit.
    let may_be_special = |byte: u8| (byte <= b'\'') | (byte | 2 == b'>');
    if !text.bytes().fold(false, |any, byte| any | may_be_special(byte)) {
        return text.to_owned();
    }
    let mut out = String::with_capacity(text.len());
    let mut written = 0;
    for (place, byte) in text.bytes().enumerate() {
        let entity = match byte {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            b'\'' => "&#39;",
            b'\r' => "&#13;",
            _ => continue,
        };
        out.extend([&text[written..place], entity]);
        written = place + 1;
    }
    out + &text[written..]
}

#[cfg(test)]
mod tests {
    #[test]
    fn one_special_character_among_plain_ones_is_escaped() {
        for c in (0..128).map(char::from) {
            let text = format!("AAAA{c}AAAA");
            assert_eq!(super::escape(&text) != text, "&<>\"'\r".contains(c), "{c:?}");
        }
    }
}
