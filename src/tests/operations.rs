//! Export, the master key, the doctor and metrics.

use super::support::*;
use crate::model::Secret;
use crate::service::doctor::{Health, examine};
use crate::service::keyring::{Keyring, rotate_master_key};
use crate::service::{Core, export};
use crate::settings::Settings;

#[test]
fn an_export_holds_no_secret_changes_nothing_and_rebuilds_the_installation() {
    let idp = TestIdp::init();
    let certificate =
        idp.idp.keyring.signer(&idp.idp, None, idp.now()).unwrap().key.certificate().clone();
    idp.write(
        "shop.xml",
        sp_metadata("https://shop.example.org", &key_descriptor("", certificate.base64())),
    );
    idp.apply(
        r#"roles = ["unused"]
        [[apps]]
        id = "shop"
        metadata_file = "shop.xml"
        slo = [{ url = "https://shop.example.org/out", binding = "post" }]
        attributes = [{ name = "level", from = "roles", map = { staff = "1" } }]
        scim_url = "http://127.0.0.1:9/v2"
        scim_token = "hush-hush"
        login_page = { heading = "Shop" }
        [email]
        host = "localhost"
        from = "idp@example.org"
        password = "hush-hush"
        "#,
    );
    let text = export::export(&idp.idp).unwrap();
    assert!(
        !["hush-hush", "argon2", "scim_token", "\npassword ="]
            .iter()
            .any(|secret| text.contains(secret)),
        "{text}"
    );
    let changes = idp.apply(&text).changes;
    assert!(changes.is_empty(), "{changes:?}");
    let copy = TestIdp::empty("", false);
    copy.apply(&text);
    assert_eq!(
        (export::export(&copy.idp).unwrap(), copy.app("shop").sp),
        (text, idp.app("shop").sp)
    );
}

#[test]
fn a_rotated_master_key_changes_no_name_id_and_stops_no_running_node() {
    let idp = TestIdp::init().with_app("pairwise = true");
    let before = idp.ada().redirect(&idp.request()).assertion().text("NameID");
    let file = idp.folder.path().join("new.key");
    rotate_master_key(&Core::open(idp.settings()).unwrap(), &file, &idp.author()).unwrap();
    idp.set_app("scim_token = 'needs the keyring'");
    let unlock = |settings| Keyring::unlock(&Core::open(settings).unwrap());
    assert_has(&unlock(idp.settings()).err().unwrap().to_string(), "master key");
    let keyring = unlock(Settings {
        master_key: Some(Secret::new(std::fs::read_to_string(file).unwrap())),
        ..idp.settings()
    })
    .unwrap();
    assert_eq!(keyring.pairwise_id(SP, ADA_ID.parse().unwrap()).unwrap(), before);
    keyring.signer(&idp.idp, None, idp.now()).unwrap();
}

#[test]
fn the_doctor_names_what_is_wrong() {
    let idp = TestIdp::init();
    let failed = |settings, behind| {
        Vec::from_iter(
            examine(Ok(settings), crate::clock::Clock::system().now() - minutes(behind))
                .into_iter()
                .filter(|check| check.health == Health::Failed)
                .map(|check| (check.name, check.remedy.is_some())),
        )
    };
    let with_url = |url| Settings {
        public_url: crate::settings::PublicUrl::parse(url).unwrap(),
        ..idp.settings()
    };
    let local = || with_url("http://localhost:1");
    assert_eq!(failed(local(), 0), []);
    assert_eq!(
        failed(Settings { master_key: Some(Secret::new(base64([7; 32]))), ..local() }, 0),
        [("master key", true)]
    );
    assert_eq!(
        failed(Settings { database_url: Some(Secret::new("mysql://x")), ..local() }, 0),
        [("database", true)]
    );
    assert_eq!(failed(with_url("http://idp.example.org"), 0), [("public URL", true)]);
    idp.ada();
    assert_eq!(failed(local(), 60), [("clock", true)]);
}

#[test]
fn metrics_count_sign_ins_by_app_and_outcome() {
    let idp = TestIdp::with_settings("metrics_public = true");
    let ada = idp.ada();
    ada.redirect(&idp.request()).assertion();
    ada.get("/saml2/idp/launch/made-up");
    let text = idp.browser().get("/metrics").body;
    for line in [
        r#"sealgate_sign_ins_total{app="wiki",outcome="success",code="ok"} 1"#,
        r#"sealgate_sign_ins_total{app="",outcome="refused",code="unknown_app"} 1"#,
        r#"sealgate_request_duration_seconds_count{area="sign_in"} 2"#,
        "sealgate_certificate_expiry_days{key=",
        "sealgate_database_up 1",
    ] {
        assert_has(&text, line);
    }
}

#[test]
fn hsts_is_sent_only_under_https() {
    let sent = ["http://localhost", "https://idp.example.org"].map(|url| {
        let idp = TestIdp::with_settings(&format!("public_url = '{url}'"));
        idp.browser().get("/login").header("strict-transport-security").is_some()
    });
    assert_eq!(sent, [false, true]);
}
