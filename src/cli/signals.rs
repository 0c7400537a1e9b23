//! Stopping cleanly on a signal.

use crate::{Cancel, Engine};

/// Whether `nohup` or the like has asked that a hangup change nothing. Where the system does not
/// say, that is so if nothing is written to a terminal.
#[cfg(unix)]
fn ignores_hangups() -> bool {
    use std::io::IsTerminal;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    match ignored {
        Some(signals) => signals & 1 != 0,
        None => !std::io::stdout().is_terminal() && !std::io::stderr().is_terminal(),
    }
}

#[cfg(unix)]
fn cancel_at_termination(cancel: Cancel) -> std::io::Result<()> {
    use signal_hook::consts::{SIGHUP, SIGTERM};
    let hangup = (!ignores_hangups()).then_some(SIGHUP);
    let mut signals = signal_hook::iterator::Signals::new(hangup.into_iter().chain([SIGTERM]))?;
    std::thread::Builder::new().spawn(move || {
        for _ in &mut signals {
            cancel.cancel();
        }
    })?;
    Ok(())
}

/// An engine that a signal cancels, so that no partial file stays and ffmpeg is stopped.
pub fn interruptible(engine: &Engine) -> Engine {
    let cancel = Cancel::default();
    let switch = cancel.clone();
    // Without a handler, a signal still ends the program.
    ctrlc::set_handler(move || switch.cancel()).ok();
    #[cfg(unix)]
    cancel_at_termination(cancel.clone()).ok();
    engine.clone().with_cancel(cancel)
}
