//! How a user is named to an app.

use super::support::*;
use crate::model::name_id::NameIdFormat::{self, *};

fn name_id(idp: &TestIdp, browser: &Browser, format: NameIdFormat) -> String {
    browser.redirect(&idp.request().asking_for_format(format.uri())).assertion().text("NameID")
}

#[track_caller]
fn assert_no_name_id(idp: &TestIdp, browser: &Browser, format: &str, code: Code, blame: &str) {
    idp.assert_told(
        &browser.redirect(&idp.request().asking_for_format(format)),
        code,
        &[blame, "InvalidNameIDPolicy"],
    );
}

#[test]
fn each_format_has_its_value() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    for (format, value) in [
        (Persistent, ADA_ID),
        (Email, "ada@example.org"),
        (X509SubjectName, "ada"),
        (Kerberos, "ada@LOCALHOST"),
    ] {
        let answer = ada.redirect(&idp.request().asking_for_format(format.uri())).assertion();
        assert_eq!(
            (answer.text("NameID"), answer.attr("NameID", "Format")),
            (value.into(), format.uri().into())
        );
    }
    assert_ne!(name_id(&idp, &ada, Transient), name_id(&idp, &ada, Transient));
    idp.set_app("name_id_format = 'unspecified'\nkerberos_realm = 'CORP.TEST'");
    assert_eq!(name_id(&idp, &ada, Unspecified), ADA_ID);
    assert_eq!(name_id(&idp, &ada, Kerberos), "ada@CORP.TEST");
}

#[test]
fn a_request_that_does_not_choose_gets_the_apps_own_format() {
    let idp = TestIdp::init().with_app("name_id_format = 'email'\nallowed_name_id_formats = []");
    let ada = idp.ada();
    for request in [
        idp.request(),
        idp.request().child("<samlp:NameIDPolicy AllowCreate='false'/>"),
        idp.request().asking_for_format(""),
        idp.request().asking_for_format(Unspecified.uri()),
        idp.request().child(&format!("<samlp:NameIDPolicy SPNameQualifier='{SP}'/>")),
    ] {
        assert_eq!(ada.redirect(&request).assertion().attr("NameID", "Format"), Email.uri());
    }
}

#[test]
fn a_format_that_is_not_allowed_or_has_no_value_is_refused() {
    let idp = TestIdp::init().with_app("allowed_name_id_formats = ['email']");
    let (ada, bob) = (idp.ada(), idp.browser_of("bob"));
    assert_no_name_id(&idp, &ada, Transient.uri(), Code::NameIdFormatRefused, "Requester");
    assert_no_name_id(&idp, &ada, "urn:unknown", Code::NameIdFormatRefused, "Requester");
    assert_no_name_id(&idp, &bob, Email.uri(), Code::NameIdUnavailable, "Responder");
    let anothers =
        ada.redirect(&idp.request().child("<samlp:NameIDPolicy SPNameQualifier='urn:other'/>"));
    idp.assert_told(&anothers, Code::NameIdQualifierRefused, &["Requester", "InvalidNameIDPolicy"]);
}

#[test]
fn a_pairwise_app_learns_nothing_that_another_could_match() {
    let idp = TestIdp::init().with_other_app().with_app("pairwise = true");
    idp.apply("[[apps]]\nid = 'other'\npairwise = true");
    let ada = idp.ada();
    let answer = ada.redirect(&idp.request()).assertion();
    assert!(!answer.0.contains(ADA_ID) && answer.count("AttributeStatement") == 0);
    assert_eq!(answer.text("NameID"), name_id(&idp, &idp.ada(), Unspecified));
    assert_ne!(
        answer.text("NameID"),
        ada.get("/saml2/idp/launch/other").assertion().text("NameID")
    );
    assert_ne!(answer.text("NameID"), name_id(&idp, &idp.browser_of("bob"), Persistent));
    for format in [Email, X509SubjectName, Kerberos] {
        assert_no_name_id(&idp, &ada, format.uri(), Code::NameIdFormatRefused, "Requester");
    }
    let elsewhere = TestIdp::init().with_app("pairwise = true");
    assert_ne!(answer.text("NameID"), name_id(&elsewhere, &elsewhere.ada(), Persistent));
}

#[test]
fn the_value_can_come_from_another_field_if_it_has_exactly_one() {
    let idp = TestIdp::init().with_app("name_id_from = 'profile.staff_number'");
    let ada = idp.ada();
    for unfit in ["[]", "['1', '2']", "' 42'", "\"42\\n7\""] {
        idp.set_user("ada", &format!("profile = {{ staff_number = {unfit} }}"));
        assert_no_name_id(&idp, &ada, "", Code::NameIdUnavailable, "Responder");
    }
    idp.set_user("ada", "profile = { staff_number = 'E42' }");
    assert_eq!(
        (name_id(&idp, &ada, Persistent), name_id(&idp, &ada, Email)),
        ("E42".into(), "ada@example.org".into())
    );
}

#[test]
fn a_value_that_could_name_someone_else_is_never_sent() {
    let idp = TestIdp::init().with_app("name_id_from = 'profile.staff_number'");
    let bob = idp.browser_of("bob");
    let ambiguous = |format: NameIdFormat| {
        assert_no_name_id(&idp, &bob, format.uri(), Code::NameIdAmbiguous, "Responder")
    };
    idp.set_user("ada", "profile = { staff_number = 'E42' }");
    for taken in ["e42", "ADA@example.org", ADA_ID] {
        idp.set_user("bob", &format!("profile = {{ staff_number = '{taken}' }}"));
        ambiguous(Persistent);
    }
    idp.set_user("ada", "profile = { staff_number = 'bob' }");
    ambiguous(X509SubjectName);

    idp.set_app("name_id_from = ''\nkerberos_realm = 'CORP.TEST'");
    idp.set_user("ada", "email = 'bob@corp.test'");
    ambiguous(Kerberos);
    idp.set_app("name_id_format = 'kerberos'");
    idp.set_user("bob", "email = 'ada@corp.test'");
    ambiguous(Email);
}

#[test]
fn no_users_username_email_or_id_may_equal_anothers() {
    let idp = TestIdp::init();
    for (keys, clash) in [
        ("username = 'ADA@example.org'", "the email of the user \"ada\""),
        ("username = 'eve'\nemail = 'Ada@Example.org'", "the email of the user \"ada\""),
        (&format!("username = '{}'", ADA_ID.to_uppercase()), "the id of the user \"ada\""),
        (
            "username = 'ａｄａ'\nid = '00000000-0000-4000-8000-000000000001'",
            "the username of the user \"ada\"",
        ),
    ] {
        assert_has(&idp.apply_error(&format!("[[users]]\n{keys}")), clash);
    }
    idp.set_user("own@example.org", "email = 'own@example.org'");
}
