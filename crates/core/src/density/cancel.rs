//! Stopping long work from another thread.

use crate::error::{Error, Result};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// A switch that stops all work on an [`Engine`](super::Engine). Its clones share it.
///
/// ```
/// use frbary_core::{Cancel, Engine};
///
/// let cancel = Cancel::default();
/// let engine = Engine::default().with_cancel(cancel.clone());
/// std::thread::spawn(move || cancel.cancel()).join().unwrap();
/// assert!(engine.proceed().is_err());
/// ```
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Makes running and later work end in [`Error::Cancelled`] at its next step.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) {
            Err(Error::Cancelled)
        } else {
            Ok(())
        }
    }
}
