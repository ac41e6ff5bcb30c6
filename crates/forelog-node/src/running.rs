//! A running lane with all that has to outlast its thread, and the ways in which it ends.

use std::cell::RefCell;
use std::rc::Rc;

use forelog_core::disk::SystemDisk;
use forelog_core::failure::{Failure, Result};
use forelog_core::lane::Lane;
use napi::bindgen_prelude::Function;
use napi::{Env, sys};

use crate::convert::check;
use crate::doorbell::Doorbell;
use crate::loan::Loan;

/// Fields are dropped in this order, and the order matters: the thread is joined and the files are
/// closed first, since until then it may write to the loan, ring the doorbell and need the lock.
pub struct Running {
    pub lane: Lane,
    /// The buffer of the open request, if that is a scan.
    pub loan: Option<Loan>,
    pub doorbell: Doorbell,
    #[cfg(unix)]
    held: Vec<std::os::fd::OwnedFd>,
}

impl Running {
    #[cfg(unix)]
    pub fn hold(&mut self, descriptor: i32) -> Result<()> {
        if descriptor < 0 {
            return Err(Failure::new("EBADF", "a descriptor is never negative"));
        }
        // SAFETY: it is not -1, and the caller, whose descriptor it is, waits while it is duplicated.
        let borrowed = unsafe { std::os::fd::BorrowedFd::borrow_raw(descriptor) };
        self.held.push(borrowed.try_clone_to_owned()?);
        Ok(())
    }

    /// Node gives out no descriptor for a named pipe.
    #[cfg(windows)]
    pub fn hold(&mut self, _descriptor: i32) -> Result<()> {
        Ok(())
    }
}

type Slot = RefCell<Option<Running>>;

/// Ends the lane at the first of `end`, being dropped, and the teardown of its environment (a
/// worker's termination, or the end of the process).
pub struct Owner {
    env: sys::napi_env,
    /// The cleanup hook is registered exactly while this is filled, and points to it.
    slot: Rc<Slot>,
}

impl Owner {
    pub fn start(env: &Env, wake: &Function<(), ()>) -> Result<Self> {
        let doorbell = Doorbell::new(env, wake)?;
        // SAFETY: only the lane holds the ringer, and `Running` drops the lane before the doorbell.
        let ringer = unsafe { doorbell.ringer() };
        let running = Running {
            lane: Lane::start(SystemDisk, move || ringer.ring())?,
            loan: None,
            doorbell,
            #[cfg(unix)]
            held: Vec::new(),
        };
        let slot = Rc::new(RefCell::new(Some(running)));
        // Hooks run last to first, so this one runs before Node tears down the doorbell.
        // SAFETY: `end` removes the hook before the slot is freed.
        check(unsafe { sys::napi_add_env_cleanup_hook(env.raw(), Some(on_teardown), hook_argument(&slot)) })?;
        Ok(Self { env: env.raw(), slot })
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut Running) -> Result<T>) -> Result<T> {
        work(self.slot.borrow_mut().as_mut().ok_or_else(|| Failure::invalid("the lane is closed"))?)
    }

    pub fn end(&self) {
        if self.slot.take().is_some() {
            // SAFETY: the slot was filled, so the hook has not run and `env` is still live.
            unsafe {
                sys::napi_remove_env_cleanup_hook(self.env, Some(on_teardown), hook_argument(&self.slot))
            };
        }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.end();
    }
}

fn hook_argument(slot: &Rc<Slot>) -> *mut std::ffi::c_void {
    Rc::as_ptr(slot).cast_mut().cast()
}

unsafe extern "C" fn on_teardown(slot: *mut std::ffi::c_void) {
    // SAFETY: the hook is still registered, so its `Owner` is alive. Hooks run on that one's thread.
    drop(unsafe { &*slot.cast::<Slot>() }.take());
}
