//! Rendering pages, each under a content security policy.

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use handlebars::Handlebars;
use rust_embed::Embed;
use serde_json::Value;

use super::error::Error;
use super::{Reply, assets};
use crate::settings::PublicUrl;

#[derive(Embed)]
#[folder = "templates"]
struct Templates;

const POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";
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
    pub fn load(url: &PublicUrl) -> Result<Self, String> {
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
        let script_hash =
            data_encoding::BASE64.encode(&openssl::sha::sha256(SUBMIT_SCRIPT.as_bytes()));
        Ok(Self {
            templates,
            prefix: url.prefix().to_owned(),
            assets_version: assets::version(),
            own_policy: format!("{POLICY}; script-src 'self'; form-action 'self'"),
            outward_policy: format!("{POLICY}; script-src 'sha256-{script_hash}'"),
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

    fn respond(&self, template: &str, status: StatusCode, mut data: Value, policy: &str) -> Reply {
        data["base"] = self.prefix.as_str().into();
        data["assets_version"] = self.assets_version.as_str().into();
        let html = self.templates.render(template, &data).map_err(Error::internal)?;
        Ok(HttpResponse::build(status)
            .content_type("text/html; charset=utf-8")
            .insert_header((header::CONTENT_SECURITY_POLICY, policy))
            .body(html))
    }
}

/// For text and quoted attributes. A bare carriage return would be read back as a line feed.
fn escape(text: &str) -> String {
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
