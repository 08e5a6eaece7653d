//! Responses by artifact, and their resolution.

use super::support::*;
use crate::service::artifacts;

fn new_artifact(idp: &TestIdp, browser: &Browser) -> String {
    browser.redirect(&idp.request().attr("ProtocolBinding", ARTIFACT)).parameter("SAMLart").unwrap()
}

fn resolve_request(idp: &TestIdp, artifact: &str) -> Request {
    let artifact = format!("<samlp:Artifact>{artifact}</samlp:Artifact>");
    idp.request()
        .named("ArtifactResolve")
        .attr("ID", "_resolve")
        .without("Destination")
        .child(&artifact)
}

#[track_caller]
fn call(idp: &TestIdp, xml: &str) -> Answer {
    let page = idp.browser().post("/saml2/idp/artifact", envelope(xml));
    assert_eq!((page.status, page.header("content-type")), (200, Some("text/xml; charset=utf-8")));
    Answer(page.body)
}

fn resolve(idp: &TestIdp, artifact: &str) -> Answer {
    call(idp, &resolve_request(idp, artifact).signed_xml(&SP_KEY))
}

#[track_caller]
fn assert_empty(idp: &TestIdp, answer: &Answer, code: Code, status: &[&str]) {
    assert_eq!(idp.last_event().code, code.name());
    assert_eq!(answer.status(), status);
    assert_eq!(
        (answer.count("Response"), answer.signed_elements()),
        (0, vec!["ArtifactResponse".into()])
    );
}

#[test]
fn an_artifact_is_of_type_4_and_resolves_once() {
    let idp = TestIdp::init();
    let artifact = new_artifact(&idp, &idp.ada());
    let bytes = data_encoding::BASE64.decode(artifact.as_bytes()).unwrap();
    assert_eq!((bytes.len(), &bytes[..4]), (44, &[0, 4, 0, 0][..]));
    assert_eq!(bytes[4..24], openssl::sha::sha1(b"http://localhost:8080/saml2/idp/metadata"));

    let answer = resolve(&idp, &artifact);
    assert_eq!(answer.signed_elements(), ["ArtifactResponse", "Response", "Assertion"]);
    assert_eq!(answer.attr("ArtifactResponse", "InResponseTo"), "_resolve");
    assert_eq!(answer.attr("SubjectConfirmationData", "Recipient"), ARTIFACT_ACS);
    let events = idp.events();
    assert_eq!(events[0].reference, events[1].reference);
    assert_empty(&idp, &resolve(&idp, &artifact), Code::ArtifactUnknown, &["Success"]);
}

#[test]
fn an_artifact_lasts_sixty_seconds() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let (first, second) = (new_artifact(&idp, &ada), new_artifact(&idp, &ada));
    idp.advance(seconds(59));
    assert_eq!(resolve(&idp, &first).text("NameID"), ADA_ID);
    idp.advance(seconds(1));
    assert_empty(&idp, &resolve(&idp, &second), Code::ArtifactExpired, &["Success"]);
}

#[test]
fn a_thief_neither_gets_an_artifact_nor_uses_it_up() {
    let idp = TestIdp::init().with_other_app();
    let artifact = new_artifact(&idp, &idp.ada());
    let request = resolve_request(&idp, &artifact);
    let old_call = resolve_request(&idp, "AAAA").attr("ID", "_old").signed_xml(&SP_KEY);
    let denied = ["Requester", "RequestDenied"];
    for (xml, code, status) in [
        (request.xml(), Code::SignatureRequired, &denied[..]),
        (request.signed_xml(&OTHER_KEY), Code::SignatureInvalid, &denied),
        (old_call.replace(">AAAA<", &format!(">{artifact}<")), Code::SignatureInvalid, &denied),
        (
            request.xml_with(&format!("<samlp:Extensions>{old_call}</samlp:Extensions>")),
            Code::SignatureMalformed,
            &denied,
        ),
        (
            request.clone().issuer("urn:other").signed_xml(&OTHER_KEY),
            Code::ArtifactWrongApp,
            &["Success"],
        ),
        (request.clone().issuer("urn:nobody").signed_xml(&OTHER_KEY), Code::UnknownIssuer, &denied),
        (
            request.clone().attr("IssueInstant", idp.now() - seconds(481)).signed_xml(&SP_KEY),
            Code::RequestStale,
            &denied,
        ),
        (
            request.clone().attr("Destination", "https://else.test/").signed_xml(&SP_KEY),
            Code::DestinationMismatch,
            &denied,
        ),
        (
            request.clone().attr("Version", "1.1").signed_xml(&SP_KEY),
            Code::VersionMismatch,
            &["VersionMismatch"],
        ),
        (
            request.clone().named("AttributeQuery").xml(),
            Code::MessageUnexpected,
            &["Requester", "RequestUnsupported"],
        ),
        (old_call.clone(), Code::ArtifactMalformed, &["Success"]),
    ] {
        assert_empty(&idp, &call(&idp, &xml), code, status);
    }
    let just_in_time = request.attr("IssueInstant", idp.now() - seconds(480)).signed_xml(&SP_KEY);
    assert_eq!(call(&idp, &just_in_time).text("NameID"), ADA_ID);
    assert_eq!(idp.count(&format!("events WHERE detail LIKE '%{artifact}%'")), 0);
}

#[test]
fn an_app_with_no_certificate_or_a_disabled_one_cannot_resolve() {
    for (change, code) in
        [("sp_certificates = []", Code::CertificateMissing), ("enabled = false", Code::AppDisabled)]
    {
        let idp = TestIdp::init();
        let artifact = new_artifact(&idp, &idp.ada());
        idp.set_app(change);
        assert_empty(&idp, &resolve(&idp, &artifact), code, &["Requester", "RequestDenied"]);
    }
}

#[test]
fn disabling_the_user_voids_their_artifact() {
    let idp = TestIdp::init();
    let artifact = new_artifact(&idp, &idp.ada());
    idp.set_user("ada", "enabled = false");
    assert_empty(&idp, &resolve(&idp, &artifact), Code::ArtifactUnknown, &["Success"]);
}

#[test]
fn a_refusal_also_travels_by_artifact() {
    let idp = TestIdp::init();
    let page = idp
        .browser()
        .redirect(&idp.request().attr("ProtocolBinding", ARTIFACT).attr("IsPassive", "1"));
    assert_eq!(
        resolve(&idp, &page.parameter("SAMLart").unwrap()).status(),
        ["Success", "Responder", "NoPassive"]
    );
}

#[test]
fn of_racing_resolutions_one_succeeds() {
    let idp = TestIdp::init();
    let body =
        envelope(&resolve_request(&idp, &new_artifact(&idp, &idp.ada())).signed_xml(&SP_KEY));
    let visit = idp.visit();
    let (service, start) = (&*idp.idp, std::sync::Barrier::new(8));
    let race = || {
        start.wait();
        artifacts::resolve(service, body.as_bytes(), &visit).unwrap().unwrap().contains(ADA_ID)
    };
    let won = std::thread::scope(|scope| {
        [(); 8].map(|()| scope.spawn(race)).map(|racer| racer.join().unwrap())
    });
    assert_eq!(won.iter().filter(|&&won| won).count(), 1);
}

#[test]
fn only_malformed_soap_gets_a_fault() {
    let idp = TestIdp::init();
    let request = resolve_request(&idp, "AAAA").xml();
    for body in [
        String::new(),
        "not XML".into(),
        request.clone(),
        envelope(""),
        envelope(&request.repeat(2)),
        format!("<!DOCTYPE a>{}", envelope(&request)),
        envelope(&" ".repeat(300_000)),
    ] {
        let page = idp.browser().post("/saml2/idp/artifact", body);
        assert_eq!((page.status, Answer(page.body).text("faultcode")), (500, "soap:Client".into()));
    }
}
