//! Signing keys: reading them from files, choosing them, and rolling them over.

use openssl::nid::Nid;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use openssl::symm::Cipher;
use openssl::x509::X509;

use super::properties::{check, damaged};
use super::support::*;
use crate::crypto::key_file::{self, KeyFileError::*};
use crate::crypto::signing_key::SigningKey;
use crate::model::{Secret, days};
use crate::service::keys;

fn key_pem(key: &SigningKey) -> Vec<u8> {
    private(key).private_key_to_pem_pkcs8().unwrap()
}

fn pfx(key: &SigningKey, password: &str) -> Vec<u8> {
    let (mut builder, certificate) =
        (Pkcs12::builder(), X509::from_der(&key.certificate().der()).unwrap());
    builder
        .pkey(&private(key))
        .cert(&certificate)
        .key_algorithm(Nid::PBE_WITHSHA1AND3_KEY_TRIPLEDES_CBC);
    builder.build2(password).unwrap().to_der().unwrap()
}

/// The certificate that an app's responses are signed with, and those in its metadata.
fn keys_of(idp: &TestIdp, app: &str) -> (String, Vec<String>) {
    let ada = idp.ada();
    let used = ada.get(&format!("/saml2/idp/launch/{app}")).assertion().text("X509Certificate");
    (used, Answer(ada.get(&format!("/saml2/idp/metadata/{app}")).body).texts("X509Certificate"))
}

fn with_next_key() -> (TestIdp, [String; 2]) {
    let idp = TestIdp::init().with_other_app();
    idp.write("next.pfx", pfx(&OTHER_KEY, "pw"));
    idp.apply("[[keys]]\nname = 'next'\nfile = 'next.pfx'\npassword = 'pw'");
    (idp, [&IDP_KEY, &OTHER_KEY].map(|key| key.certificate().base64().to_owned()))
}

#[test]
fn a_key_is_read_from_any_usual_file_and_each_fault_is_named() {
    let (key, certificate) = (private(&SP_KEY), [SP_KEY.certificate().clone()]);
    let both = |key: Vec<u8>| [key, pem(&SP_KEY).into_bytes()].concat();
    let locked =
        both(key.private_key_to_pem_pkcs8_passphrase(Cipher::aes_256_cbc(), b"pw").unwrap());
    let small = SigningKey::self_signed(
        PKey::from_rsa(openssl::rsa::Rsa::generate(1024).unwrap()).unwrap(),
        "small",
        crate::model::Timestamp::from_millis(0),
    )
    .unwrap();
    for (bytes, separate, password, fault) in [
        (both(key_pem(&SP_KEY)), &[][..], "", None),
        (
            utf16(
                &String::from_utf8(both(key_pem(&SP_KEY))).unwrap().replace('\n', "\r\n  "),
                false,
            ),
            &[],
            "",
            None,
        ),
        (locked.clone(), &[], "pw", None),
        (
            both(
                key.rsa()
                    .unwrap()
                    .private_key_to_pem_passphrase(Cipher::aes_128_cbc(), b"pw")
                    .unwrap(),
            ),
            &[],
            "pw",
            None,
        ),
        (key.private_key_to_der().unwrap(), &certificate, "", None),
        (base64(SP_KEY.to_pkcs8().unwrap()).into_bytes(), &certificate, "", None),
        (
            key.private_key_to_pkcs8_passphrase(Cipher::aes_256_cbc(), b"pw").unwrap(),
            &certificate,
            "pw",
            None,
        ),
        (pfx(&SP_KEY, "pw"), &[], "pw", None),
        (base64(pfx(&SP_KEY, "")).into_bytes(), &[], "", None),
        (pfx(&SP_KEY, "pw"), &[], "no", Some(WrongPassword)),
        (pfx(&SP_KEY, "pw"), &[], "", Some(PasswordNeeded)),
        (locked, &[], "no", Some(WrongPassword)),
        (pem(&SP_KEY).into_bytes(), &[], "", Some(NoPrivateKey)),
        (SP_KEY.certificate().der(), &[], "", Some(NoPrivateKey)),
        (key_pem(&SP_KEY), &[], "", Some(NoCertificate)),
        (both(key_pem(&OTHER_KEY)), &[], "", Some(Mismatch)),
        (pfx(&small, ""), &[], "", Some(TooSmall(1024))),
        (b"not a key".to_vec(), &[], "", Some(Unreadable)),
    ] {
        let read = key_file::read(&bytes, separate, &Secret::new(password))
            .map(|key| key.certificate().clone());
        assert_eq!(
            read,
            fault.map_or(Ok(certificate[0].clone()), Err),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
    check(100, damaged([key_pem(&EC_KEY), pem(&EC_KEY).into_bytes()].concat()), |bytes| {
        let key = key_file::read(&bytes, &[], &Secret::default()).ok();
        assert!(
            key.is_none_or(|key| key.certificate().public_key().unwrap().public_eq(&private(&key)))
        );
    });
}

#[test]
fn a_rollover_publishes_both_keys_while_apps_move_one_by_one_or_together_and_back() {
    let (idp, [old, new]) = with_next_key();
    let (first, author) = (idp.now().format("key-%Y-%m"), idp.author());
    let (old_first, new_first) = (vec![old.clone(), new.clone()], vec![new.clone(), old.clone()]);
    assert_eq!(keys_of(&idp, "wiki"), (old.clone(), vec![old.clone()]));
    keys::set_published(&idp.idp, "next", true, &author).unwrap();
    assert_eq!(keys_of(&idp, "wiki"), (old.clone(), old_first.clone()));

    keys::activate(&idp.idp, "next", Some("wiki"), idp.now(), &author).unwrap();
    assert_eq!(
        [keys_of(&idp, "wiki"), keys_of(&idp, "other")],
        [(new.clone(), new_first.clone()), (old.clone(), old_first)]
    );
    assert_has(
        &keys::set_published(&idp.idp, "next", false, &author).unwrap_err().to_string(),
        "apps use it: wiki",
    );
    assert_has(
        &keys::delete(&idp.idp, &first, &author).unwrap_err().to_string(),
        "the default key",
    );

    for (name, certificate) in [("next", &new), (&first, &old), ("next", &new)] {
        keys::activate(&idp.idp, name, None, idp.now(), &author).unwrap();
        assert_eq!([&keys_of(&idp, "wiki").0, &keys_of(&idp, "other").0], [certificate; 2]);
    }
    keys::set_published(&idp.idp, &first, false, &author).unwrap();
    assert_eq!(keys_of(&idp, "other"), (new.clone(), vec![new]));
}

#[test]
fn a_move_can_wait_for_a_date_with_no_task_running() {
    let (idp, [old, new]) = with_next_key();
    let file = format!(
        "[[keys]]\nname = 'next'\ndefault_from = '{}'\n[[apps]]\nid = 'wiki'\nnext_signing_key = 'next'\nnext_signing_key_at = '{}'",
        idp.now() + days(2),
        idp.now() + days(1)
    );
    idp.apply(&file);
    for expected in [[&old, &old], [&new, &old], [&new, &new]] {
        assert!(idp.apply(&file).changes.is_empty());
        assert_eq!([&keys_of(&idp, "wiki").0, &keys_of(&idp, "other").0], expected);
        assert_eq!(keys_of(&idp, "other").1.len(), 2);
        idp.advance(days(1));
    }
}

#[test]
fn the_console_stages_a_key_and_shows_who_has_fetched_it() {
    let idp = TestIdp::init();
    let admin = idp.admin();
    admin.get("/saml2/idp/metadata/wiki");
    idp.advance(seconds(1));
    assert_has(
        &admin
            .upload(
                "/admin/keys/new/import",
                ("file", &pfx(&OTHER_KEY, "pw")),
                &[("password", "no")],
            )
            .words(),
        "the password is wrong",
    );
    let page = admin.edit("/admin/keys/new/generate", &[("type", "p256"), ("name", "curve")]);
    assert_has(&admin.get("/admin/keys").words(), " No Last at");
    admin.get("/saml2/idp/metadata/wiki");
    assert_has(&admin.submit(&page, &[("app", "wiki")]).words(), "Wiki curve Yes");
    idp.advance(days(3600));
    assert_has(&idp.admin().get("/admin").words(), "Our certificate curve expires on");
}

#[test]
fn an_app_may_keep_its_key_and_its_sps_certificate_in_files_which_fail_closed() {
    let idp = TestIdp::init();
    let certs = idp.settings().certs_dir;
    std::fs::create_dir(&certs).unwrap();
    idp.write("certs/own.pfx", pfx(&OTHER_KEY, "pw"));
    idp.write("certs/sp.crt", pem(&EC_KEY));
    idp.write("outside.pfx", pfx(&OTHER_KEY, ""));
    assert_has(
        &idp.apply_error("[[apps]]\nid = 'wiki'\nsigning_key_file = '../outside.pfx'"),
        "outside the certs folder",
    );
    assert_has(
        &idp.apply_error("[[apps]]\nid = 'wiki'\nsigning_key_file = 'own.pfx'"),
        "own.pfx is protected by a password",
    );
    let file = "[[apps]]\nid = 'wiki'\nsigning_key_file = 'own.pfx'\nsigning_key_password = 'pw'\nsp_certificate_file = 'sp.crt'";
    idp.apply(file);
    assert!(idp.apply(file).changes.is_empty());
    assert_eq!(idp.count("apps WHERE settings LIKE '%\"pw\"%'"), 0);
    assert_eq!(keys_of(&idp, "wiki").1, [OTHER_KEY.certificate().base64()]);
    let ada = idp.ada();
    ada.post_xml(idp.request().signed_xml(&EC_KEY)).assertion();

    idp.write("certs/own.pfx", pfx(&SP_KEY, "pw"));
    assert_eq!(keys_of(&idp, "wiki").0, SP_KEY.certificate().base64());
    for (name, route) in [
        ("sp.crt", format!("/saml2/idp/login?{}", idp.request().query())),
        ("own.pfx", "/saml2/idp/launch/wiki".into()),
    ] {
        std::fs::remove_file(certs.join(name)).unwrap();
        assert_eq!(
            (ada.get(&route).field("SAMLResponse"), idp.last_event().code.as_str()),
            (None, "key_file_unusable")
        );
    }
    assert_has(&idp.admin().get("/admin/apps/wiki").words(), "cannot be read");
    assert_eq!(ada.get("/saml2/idp/metadata/wiki").status, 500);
}

#[test]
fn an_app_chooses_its_hash() {
    let idp = TestIdp::init();
    for hash in ["sha512", "sha1"] {
        idp.set_app(&format!("signature_hash = '{hash}'"));
        let answer = idp.ada().redirect(&idp.request()).assertion();
        assert!(
            answer.attr("SignatureMethod", "Algorithm").ends_with(&format!("rsa-{hash}"))
                && answer.attr("DigestMethod", "Algorithm").ends_with(hash)
        );
        assert_eq!(idp.app("wiki").warnings(idp.now()).len(), usize::from(hash == "sha1"));
    }
}

#[test]
fn our_metadata_can_be_signed_and_say_who_we_are() {
    let idp = TestIdp::init().with_app(
        "attributes = [{ name = 's', from = 'subject_id' }, { name = 'p', from = 'pairwise_id' }, { name = 't', from = 'targeted_id' }]",
    );
    idp.apply("[metadata]\nsigning_key = 'default'\ndisplay_name = 'R&D'\nlogo_url = 'https://example.org/l.png'\nerror_url = 'https://example.org/help'\nscope = 'example.org'\ncontacts = [{ type = 'technical', email = 'it@example.org' }]");
    let metadata = Answer(idp.browser().get("/saml2/idp/metadata").body);
    assert_eq!(
        ["DisplayName", "Logo", "Scope", "EmailAddress"].map(|name| metadata.text(name)),
        ["R&D", "https://example.org/l.png", "example.org", "mailto:it@example.org"]
    );
    assert_eq!(
        (metadata.attr("IDPSSODescriptor", "errorURL"), metadata.count("SigningMethod")),
        ("https://example.org/help".into(), 6)
    );
    let sender = crate::saml::verify::Sender {
        entity_id: "",
        certificates: &[IDP_KEY.certificate().clone()],
        allow_sha1: false,
    };
    assert!(
        crate::saml::sp_metadata::signed_part(
            metadata.0.as_bytes(),
            &sender,
            &idp.settings().metadata_limits
        )
        .is_ok()
    );

    let answer = idp.ada().redirect(&idp.request()).assertion();
    let opaque = answer.texts("NameID").remove(1);
    assert_eq!(
        answer.texts("AttributeValue")[..2],
        [format!("{}@example.org", ADA_ID.replace('-', "")), format!("{opaque}@example.org")]
    );
    assert_has(
        &idp.admin().get("/admin/apps/wiki/preview?user=ada&check=1").words(),
        "The built-in SP accepted",
    );
}

#[test]
fn an_app_on_a_key_of_its_own_stays_there_until_its_planned_move() {
    let (idp, [_, new]) = with_next_key();
    let (first, later) = (idp.now().format("key-%Y-%m"), idp.now() + days(1));
    idp.set_app(&format!(
        "signing_key = 'next'\nnext_signing_key = '{first}'\nnext_signing_key_at = '{later}'"
    ));
    keys::activate(&idp.idp, &first, None, idp.now(), &idp.author()).unwrap();
    assert_eq!(keys_of(&idp, "wiki").0, new);
}

/// The app `wiki` has moved from the key `old` to `next` on a date, and has a SCIM token.
fn after_a_planned_move() -> (TestIdp, String) {
    let (idp, [_, next]) = with_next_key();
    idp.apply("[[keys]]\nname = 'old'\ngenerate = 'p256'");
    idp.set_app("signing_key = 'old'\nscim_url = 'http://127.0.0.1:1/v2'\nscim_token = 'kept'");
    keys::activate(&idp.idp, "next", Some("wiki"), idp.now() + days(1), &idp.author()).unwrap();
    idp.advance(days(2));
    (idp, next)
}

#[test]
fn a_second_plan_starts_from_the_key_that_the_first_led_to() {
    for plan in ["'default'\nnext_signing_key_at = '9999-01-01'", "''\nnext_signing_key_at = ''"] {
        let (idp, next) = after_a_planned_move();
        idp.set_app(&format!("next_signing_key = {plan}"));
        assert_eq!(keys_of(&idp, "wiki").0, next);
    }
}

#[test]
fn saving_an_app_that_names_a_deleted_key_changes_only_what_was_edited() {
    let (idp, _) = after_a_planned_move();
    keys::delete(&idp.idp, "old", &idp.author()).unwrap();
    let before = idp.app("wiki");
    idp.admin().edit("/admin/apps/wiki/settings", &[("title", "Renamed")]);
    assert_eq!(idp.app("wiki"), crate::model::app::App { title: "Renamed".into(), ..before });
}

#[test]
fn a_move_that_has_happened_is_shown_as_done_and_can_be_undone() {
    let (idp, next) = after_a_planned_move();
    let admin = idp.admin();
    let page = admin.get("/admin/apps/wiki/settings");
    assert_eq!([page.value("signing_key"), page.value("next_signing_key")], ["next", ""]);
    admin.submit(&page, &[("signing_key", "old")]);
    assert_eq!(idp.app("wiki").settings.key_at(idp.now()), "old");
    assert_ne!(keys_of(&idp, "wiki").0, next);
}
