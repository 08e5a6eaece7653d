//! Calls to other systems. All of them block, and all have time-outs.

pub mod guard;
pub mod http;
