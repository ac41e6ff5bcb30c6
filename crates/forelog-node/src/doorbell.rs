//! Calls a JavaScript function from the event loop when the lane's thread asks for it.
//!
//! This is a bare thread-safe function. It passes no values, so a call allocates nothing, and it is
//! released at a known point of the lane's shutdown.

use std::ptr::null_mut;

use forelog_core::failure::Result;
use napi::bindgen_prelude::Function;
use napi::{Env, JsValue, sys};

use crate::convert::{check, from_napi};

/// Must be dropped on the JavaScript thread, before Node's own cleanup frees the function.
pub struct Doorbell {
    env: sys::napi_env,
    function: sys::napi_threadsafe_function,
    keeps_alive: bool,
}

pub struct Ringer(sys::napi_threadsafe_function);

// SAFETY: a thread-safe function may be called from any thread, and a `Ringer` does nothing else.
unsafe impl Send for Ringer {}
// SAFETY: as for `Send`. Node locks around each call.
unsafe impl Sync for Ringer {}

impl Doorbell {
    pub fn new(env: &Env, callback: &Function<(), ()>) -> Result<Self> {
        let name = env.create_string("forelog").map_err(from_napi)?;
        let mut function = null_mut();
        // SAFETY: both values are live in `env`. With no `call_js`, Node calls with no arguments.
        check(unsafe {
            let (env, callback, name, none) = (env.raw(), callback.raw(), name.raw(), null_mut());
            sys::napi_create_threadsafe_function(
                env,
                callback,
                null_mut(),
                name,
                0,
                1,
                none,
                None,
                none,
                None,
                &mut function,
            )
        })?;
        let mut doorbell = Self { env: env.raw(), function, keeps_alive: true };
        doorbell.keep_alive(false)?;
        Ok(doorbell)
    }

    /// # Safety
    ///
    /// The ringer must not be rung once the doorbell has been dropped.
    pub unsafe fn ringer(&self) -> Ringer {
        Ringer(self.function)
    }

    /// Sets whether the event loop waits for the bell.
    pub fn keep_alive(&mut self, wanted: bool) -> Result<()> {
        if wanted != self.keeps_alive {
            let change =
                if wanted { sys::napi_ref_threadsafe_function } else { sys::napi_unref_threadsafe_function };
            // SAFETY: a `Doorbell` is not `Send`, so this is the thread of `env`, and the function is live.
            check(unsafe { change(self.env, self.function) })?;
            self.keeps_alive = wanted;
        }
        Ok(())
    }
}

impl Drop for Doorbell {
    fn drop(&mut self) {
        // SAFETY: this gives up the one use that `new` counted, and nothing touches the function later.
        unsafe {
            sys::napi_release_threadsafe_function(self.function, sys::ThreadsafeFunctionReleaseMode::abort)
        };
    }
}

impl Ringer {
    pub fn ring(&self) {
        let mode = sys::ThreadsafeFunctionCallMode::nonblocking;
        // SAFETY: whoever made the ringer keeps the doorbell alive. The queue has no limit to run into.
        unsafe { sys::napi_call_threadsafe_function(self.0, null_mut(), mode) };
    }
}
