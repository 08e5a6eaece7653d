//! The login form.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::web::{Data, Payload};
use serde_json::json;

use super::cookies::Jar;
use super::csrf::Bound;
use super::error::Error;
use super::request::Form;
use super::{Reply, State, steps};
use crate::crypto::PlainToken;
use crate::model::Secret;
use crate::model::refusal::Code;
use crate::model::text::clip;
use crate::service::Visit;
use crate::service::events::Notice;
use crate::service::login::{self, Credentials, FreshLogin};
use crate::service::sign_in::{self, Step};

#[derive(Default)]
pub struct LoginPage<'a> {
    /// The sign-in that waits, and the title of its app.
    pub waiting: Option<(PlainToken, String)>,
    pub username: &'a str,
    pub failure: Option<Notice>,
}

pub async fn show(state: Data<State>, request: HttpRequest, visit: Visit) -> Reply {
    if let Some(token) = Form::of_query(&request).token("token") {
        let step = state.run(move |idp| sign_in::resume(idp, &token, &visit)).await?;
        return steps::show(&state, &request, step);
    }
    LoginPage::default().render(&state, &request)
}

pub async fn submit(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    let settings = &state.idp.settings;
    let form = Form::read(payload, settings.max_password_bytes * 3 + 16 * 1024).await?;
    let token = form.token("token");
    let cookie = Jar::Form.get(&settings.public_url, &request);
    if !cookie
        .map_or(Ok(false), |cookie| Bound::ToCookie(&cookie).accepts(&state, &request, &form))?
    {
        let (pending, from) = (token.clone(), visit.clone());
        let notice = state.run(move |idp| login::refuse_form(idp, pending.as_ref(), &from)).await?;
        return try_again(&state, &request, &form, notice, visit).await;
    }
    if let (Some(token), Some(_)) = (token.clone(), form.get("cancel")) {
        let step = state.run(move |idp| sign_in::cancel(idp, &token, &visit)).await?;
        return steps::show(&state, &request, step);
    }

    let credentials = Credentials {
        name: form.text("username").to_owned(),
        password: Secret::new(form.text("password")),
        browser_mark: Jar::Browser.get(&settings.public_url, &request),
        pending: token.clone(),
    };
    let login = match check(&state, credentials, visit.clone()).await? {
        Ok(login) => login,
        Err(notice) => return try_again(&state, &request, &form, notice, visit).await,
    };
    let (session, mark) = (login.session_token().clone(), login.browser_mark.clone());
    let mut response = match token {
        Some(token) => {
            let step =
                state.run(move |idp| sign_in::after_login(idp, &token, &login, &visit)).await?;
            steps::show(&state, &request, step)?
        }
        None => state.go_to("/"),
    };
    Jar::Session.set(&settings.public_url, &mut response, &session)?;
    Jar::Browser.set(&settings.public_url, &mut response, &mark)?;
    Ok(response)
}

async fn check(
    state: &State,
    credentials: Credentials,
    visit: Visit,
) -> Result<Result<FreshLogin, Notice>, Error> {
    let from = visit.clone();
    let admitted = match state.run(move |idp| login::admit(idp, credentials, &from)).await? {
        Ok(admitted) => admitted,
        Err(notice) => return Ok(Err(notice)),
    };
    let turn = state.hashes.turn().await?;
    state
        .run(move |idp| {
            let _turn = turn;
            admitted.verify(idp, &visit)
        })
        .await
}

async fn try_again(
    state: &State,
    request: &HttpRequest,
    form: &Form,
    failure: Notice,
    visit: Visit,
) -> Reply {
    let waiting = match form.token("token") {
        Some(token) => match state.run(move |idp| sign_in::ask_again(idp, &token, &visit)).await? {
            Step::LogIn { token, app_title } => Some((token, app_title)),
            other => return steps::show(state, request, other),
        },
        None => None,
    };
    LoginPage { waiting, username: form.text("username"), failure: Some(failure) }
        .render(state, request)
}

impl LoginPage<'_> {
    pub fn render(self, state: &State, request: &HttpRequest) -> Reply {
        let url = &state.idp.settings.public_url;
        let existing = Jar::Form.get(url, request);
        let cookie =
            existing.clone().map_or_else(PlainToken::generate, Ok).map_err(Error::internal)?;
        let (token, app_title) = self.waiting.unzip();
        let data = json!({
            "title": app_title.as_ref().map_or("Sign in".to_owned(), |title| format!("Sign in to {title}")),
            "csrf": Bound::ToCookie(&cookie).token(state)?,
            "token": token.as_ref().map(PlainToken::expose),
            "username": clip(self.username, 256),
            "problem": self.failure.as_ref().map(|notice| wording(notice.code)),
            "reference": self.failure.as_ref().map(|notice| &notice.reference),
        });
        let status = self.failure.map_or(StatusCode::OK, |notice| steps::status_of(notice.code));
        let mut response = match token {
            Some(_) => state.pages.render_outward("login", status, data)?,
            None => state.pages.render("login", status, data)?,
        };
        if existing.is_none() {
            Jar::Form.set(url, &mut response, &cookie)?;
        }
        Ok(steps::with_retry_after(response))
    }
}

/// Which of the name and the password was wrong is for the admin to know.
fn wording(code: Code) -> &'static str {
    match code {
        Code::FormExpired => "The form had expired. Try again, with cookies allowed for this site.",
        Code::Throttled => {
            "There have been too many failed attempts. Wait 15 minutes, then try again."
        }
        Code::PasswordTooLong => code.explanation(),
        _ => "The username or password is not right.",
    }
}
