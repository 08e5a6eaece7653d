//! Sealgate, a SAML 2.0 Identity Provider.
//!
//! Its interface is its routes, commands and files. The library only runs the program.

mod cli;
mod clock;
mod connect;
mod crypto;
mod jobs;
mod model;
mod saml;
mod service;
mod settings;
mod store;
#[cfg(test)]
mod tests;
mod web;

/// Runs the command named by the process's arguments.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
