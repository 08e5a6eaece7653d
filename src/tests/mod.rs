//! Tests through the routes and services, a module per feature. They live inside the crate so that
//! they can move the clock without the crate having a public API for it.

mod account;
mod apply;
mod artifacts;
mod attributes;
mod bad_input;
mod console_access;
mod console_apps;
mod console_users;
mod csv;
mod forgery;
mod inspector;
mod login;
mod login_pages;
mod metadata_import;
mod name_ids;
mod presets;
mod properties;
mod proxy;
mod requests;
mod responses;
mod sessions;
mod signatures;
mod storage;
mod support;
mod throttle;
