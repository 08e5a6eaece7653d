//! The file that `apply` reads.

use super::support::*;
use crate::service::apply::apply;
use crate::service::changes::Mode;
use crate::service::{apps, users};

const FILE: &str = r#"
[[users]]
username = "cy"
email = "cy@example.org"
password = "first"
roles = ["new-role"]
profile = { town = "Zürich", days = ["Mon", "Fri"] }

[[apps]]
id = "shop"
entity_id = "urn:shop"
acs = [{ url = "https://shop.example.org/acs", binding = "post", index = 0, default = true }]
preset = "nucleus"
encrypt = false
"#;

fn changes(idp: &TestIdp, toml: impl AsRef<[u8]>) -> Vec<String> {
    idp.try_apply(toml).unwrap().changes.iter().map(ToString::to_string).collect()
}

#[test]
fn it_creates_what_is_named_and_changes_nothing_the_second_time() {
    let idp = TestIdp::init();
    let made =
        ["role new-role", "profile property days", "profile property town", "user cy", "app shop"];
    assert_eq!(changes(&idp, FILE), made.map(|what| format!("create {what}")));
    assert!(changes(&idp, FILE.replace("first", "second")).is_empty());
    assert_eq!((users::list(&idp.idp).unwrap().len(), apps::list(&idp.idp).unwrap().len()), (3, 2));
    let browser = idp.browser();
    let answer = browser.get("/saml2/idp/launch/shop").log_in(&browser, "cy", "first").assertion();
    assert_eq!(
        (answer.text("Issuer"), answer.signed_elements()),
        ("localhost:8080".into(), vec!["Response".into()])
    );
}

#[test]
fn a_file_as_windows_saves_it_gives_the_same_result() {
    let idp = TestIdp::init();
    idp.apply(FILE);
    let marked = format!("\u{feff}{}", FILE.replace('\n', "\r\n"));
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, false),
        utf16(&marked, true),
        utf16(FILE, false),
    ] {
        assert!(changes(&idp, bytes).is_empty());
    }
    let legacy = encoding_rs::WINDOWS_1252.encode(FILE).0;
    assert_has(&idp.try_apply(legacy).unwrap_err().to_string(), "line 7 is not valid UTF-8");
}

#[test]
fn an_omitted_key_is_kept_and_a_list_is_replaced() {
    let idp = TestIdp::init();
    let toml = "[[users]]\nusername = 'ada'\nroles = ['staff']\nprofile = { last_name = '', work_days = ['Sunday'] }";
    assert_eq!(changes(&idp, toml), ["update user ada: profile, roles"]);
    let expected = serde_json::json!({
        "id": ADA_ID, "username": "ada", "email": "ada@example.org", "enabled": true, "admin": false,
        "roles": ["staff"], "profile": { "first_name": "Ada", "work_days": "Sunday" },
    });
    assert_eq!(serde_json::to_value(users::find(&idp.idp, "ada").unwrap()).unwrap(), expected);
    assert_eq!(
        changes(&idp, "[[apps]]\nid = 'wiki'\nsign = 'response'\npreset = 'nucleus'"),
        ["update app wiki: sign"]
    );
}

#[test]
fn a_user_is_renamed_by_id_and_two_can_swap_names() {
    let idp = TestIdp::init();
    let bob = users::find(&idp.idp, "bob").unwrap().id;
    idp.apply(&format!(
        "[[users]]\nid = '{bob}'\nusername = 'ada'\n[[users]]\nid = '{ADA_ID}'\nusername = 'bob'"
    ));
    assert_eq!(idp.browser_of("bob").redirect(&idp.request()).assertion().text("NameID"), ADA_ID);
}

#[test]
fn a_fault_anywhere_is_named_with_its_line_and_nothing_is_saved() {
    let idp = TestIdp::init();
    let app = "[[apps]]\nid = 'x'\nentity_id = 'urn:x'";
    for (tail, problem) in [
        ("colour = 'red'", "line 15: unknown field `colour`"),
        ("[[user]]", "line 15: unknown field `user`"),
        ("sign = 'nothing'", "line 15: unknown variant `nothing`"),
        (app, "line 15: app \"x\": acs: the app needs an ACS"),
        (
            &format!("{app}\nacs = [{{ url = 'javascript:alert(1)' }}]"),
            "is not an http:// or https:// URL",
        ),
        (&format!("{app}\nmetadata_file = 'absent.xml'"), "absent.xml: No such file"),
        (&format!("{app}\npreset = 'nope'"), "\"nope\" is not one of"),
        ("[[apps]]\nid = 'a/b'", "id: \"a/b\" will not do"),
        ("[[apps]]\nid = 'wiki'\nentity_id = 'urn:shop'", "already names the app \"shop\""),
        ("[[apps]]\nid = 'wiki'\nsigning_key = 'absent'", "there is no key \"absent\""),
        ("[metadata]\n\nscop = 'x'", "line 17: [metadata] scop: unknown field"),
        ("[[apps]]\nid = 'wiki'\nfailed_login_url = 'sorry'", "failed_login_url"),
        ("[[users]]\nusername = 'CY'", "named twice: first on line 2"),
        ("[[users]]\nusername = 'x'\nemail = 'none'", "is not an email address"),
        ("[[users]]\nusername = \"a\\u200bda\"", "invisible character U+200B"),
        ("[[users]]\nusername = 'x'\nroles = ['*']", "cannot be a role"),
        (
            "[[users]]\nusername = 'x'\nprofile = { a = \"\\u0000\" }",
            "profile.a: holds U+0000, which XML forbids",
        ),
        ("[[users]]\nusername = 'x'\npassword = ''", "password: must not be empty"),
        (
            "[[users]]\nusername = 'x'\npassword_env = 'SEALGATE_TEST_UNSET'",
            "SEALGATE_TEST_UNSET is not set",
        ),
        ("[[tasks]]\nname = 'cleanup-tokens'\ninterval_minutes = 4", "must be from 5"),
    ] {
        assert_has(&idp.apply_error(&format!("{FILE}{tail}")), problem);
        assert_eq!([idp.count("users"), idp.count("apps"), idp.count("roles")], [2, 1, 2]);
    }
}

#[test]
fn an_error_never_quotes_a_password() {
    let idp = TestIdp::init();
    for line in [
        "password = 31415926",
        "password = \"31415926",
        "pasword = '31415926'",
        "password_hash = '31415926'",
    ] {
        assert!(
            !idp.apply_error(&format!("[[users]]\nusername = 'x'\n{line}")).contains("31415926")
        );
    }
}

#[test]
fn a_dry_run_reports_the_same_and_saves_nothing() {
    let idp = TestIdp::init();
    let report =
        apply(&idp.idp, &idp.write("dry.toml", FILE), Mode::DryRun, &idp.author()).unwrap();
    assert_eq!(
        report.changes.iter().map(ToString::to_string).collect::<Vec<_>>(),
        changes(&idp, FILE)
    );
}

#[test]
fn a_certificate_file_may_be_in_any_usual_form() {
    let idp = TestIdp::init();
    let (text, certificate) = (pem(&SP_KEY), SP_KEY.certificate());
    for bytes in [
        certificate.der(),
        certificate.base64().into(),
        format!("Bag Attributes\r\n{}", text.replace('\n', "\r\n  ")).into(),
        utf16(&format!("\u{feff}{text}"), false),
    ] {
        idp.write("sp.crt", bytes);
        assert!(changes(&idp, "[[apps]]\nid = 'wiki'\nsp_certificates = ['sp.crt']").is_empty());
    }
    idp.write("sp.crt", private(&SP_KEY).private_key_to_pem_pkcs8().unwrap());
    assert_has(
        &idp.apply_error("[[apps]]\nid = 'wiki'\nsp_certificates = ['sp.crt']"),
        "sp.crt holds a private key but no certificate",
    );
}

#[test]
fn a_name_that_only_folds_like_anothers_never_takes_over_their_account() {
    let idp = TestIdp::init();
    idp.set_user("asli", "");
    assert_has(
        &idp.apply_error("[[users]]\nusername = 'aslı'\nadmin = true"),
        "already the username of the user \"asli\"",
    );
}

#[test]
fn a_password_that_comes_too_late_is_pointed_out() {
    let idp = TestIdp::init();
    idp.set_user("cy", "");
    assert_has(&idp.apply(FILE).warnings.join(" "), "user cy: A password is used only at creation");
}
