//! Converts arguments and results between JavaScript and `forelog-core`.
//! `src-ts/backend/native/addon.ts` declares what is exported here.

pub mod bytes;
pub mod codec;
mod convert;
mod doorbell;
pub mod lane;
mod loan;
mod reply;
mod request;
mod running;

use napi_derive::napi;

#[napi]
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
