//! Running library work without the GIL, while Python still hears signals and progress.

use frbary_nn::job::{Event, Listener, Stage};
use frbary_nn::{Cancel, Engine, Error};
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// How often signals are looked for.
const POLL: Duration = Duration::from_millis(50);

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Io { path, source } => PyOSError::new_err((
            source.raw_os_error(),
            source.to_string(),
            path.into_os_string(),
        )),
        other => PyValueError::new_err(other.to_string()),
    }
}

/// A value from its JSON, as Python's side passes options.
pub fn parse<T: serde::de::DeserializeOwned>(json: &str) -> PyResult<T> {
    let value: serde_json::Value =
        serde_json::from_str(json).map_err(|error| PyValueError::new_err(error.to_string()))?;
    serde_json::from_value(value).map_err(|error| PyValueError::new_err(error.to_string()))
}

/// The same engine, through Burn's flex backend if `is_flex`.
pub fn chosen(engine: &Engine, is_flex: bool) -> Engine {
    if is_flex {
        engine.clone().through_burn()
    } else {
        engine.clone()
    }
}

enum Message<T> {
    Progress(Stage, usize, usize),
    Warning(String),
    /// For standard error, whether or not progress was asked for.
    Notice(String),
    Done(frbary_nn::Result<T>),
}

/// Cancels the work however its caller leaves.
struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Runs `work` on a thread of its own, and returns its result and its warnings. An interrupt
/// returns at once, and the work then ends by itself at its next step.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    progress: Option<&Bound<'_, PyAny>>,
    work: impl FnOnce(&Engine, Listener) -> frbary_nn::Result<T> + Send + 'static,
) -> PyResult<(T, Vec<String>)> {
    let cancel = CancelOnDrop(Cancel::default());
    let engine = Engine::default().with_cancel(cancel.0.clone());
    let (sender, mut receiver) = mpsc::channel();
    // A pool for each call, since a lasting one would have no threads in a forked child.
    let pool = rayon::ThreadPoolBuilder::new()
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    std::thread::Builder::new().spawn(move || {
        // Once the caller has left, nobody needs the messages.
        let send = |message: Message<T>| drop(sender.send(message));
        let mut listener = |event: Event| match event {
            Event::Fetching(text) => send(Message::Notice(text + "\n")),
            Event::Progress {
                stage: Stage::Fetching,
                done,
                total,
            } => {
                let end = if done == total { "\n" } else { "" };
                send(Message::Notice(format!("\r{done} of {total} MB{end}")));
            }
            Event::Progress { stage, done, total } => send(Message::Progress(stage, done, total)),
            Event::Warning(text) => send(Message::Warning(text)),
            Event::TiesKept(text) => send(Message::Warning(format!(
                "{text}; split_ties=True splits them"
            ))),
            Event::SentAcross(text) => send(Message::Warning(format!(
                "{text}; if they should stay what they are, use keep_shares=True, or within with their labels"
            ))),
            Event::HeldBack(name) => send(Message::Warning(format!(
                "{}: the grade was held back for the sake of colours that could be skin; masks on both images override that",
                name.display()
            ))),
            _ => {}
        };
        send(Message::Done(pool.install(|| work(&engine, &mut listener))));
    })?;

    let mut warnings = Vec::new();
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(POLL)) {
            Ok(Message::Done(result)) => return Ok((result.map_err(exception)?, warnings)),
            Ok(Message::Warning(text)) => warnings.push(text),
            Ok(Message::Notice(text)) => {
                let stream = py.import("sys")?.getattr("stderr")?;
                if !stream.is_none() {
                    stream.call_method1("write", (text,))?;
                }
            }
            Ok(Message::Progress(stage, done, total)) => {
                progress
                    .map(|progress| {
                        progress.call1((format!("{stage:?}").to_lowercase(), done, total))
                    })
                    .transpose()?;
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err(
                    "a fault in frbary-nn itself stopped the work",
                ));
            }
        }
        py.check_signals()?;
    }
}
