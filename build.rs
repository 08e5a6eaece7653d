//! Cargo does not see a file that is added to an embedded folder unless told to look.

fn main() {
    for folder in ["migrations", "presets", "static", "templates"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
