//! Long work, reported to the page a line of JSON at a time. When the page stops listening, it is cancelled.

use super::session::Session;
use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use frbary_nn::job::{Event, Stage, Swatch};
use frbary_nn::{Cancel, Engine, Evidence, Result};
use serde::Serialize;
use std::cell::Cell;
use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

#[derive(Serialize)]
pub struct Download {
    pub id: u64,
    pub name: String,
}

#[derive(Serialize)]
#[serde(
    tag = "kind",
    rename_all = "lowercase",
    rename_all_fields = "camelCase"
)]
pub enum Line {
    Progress {
        text: &'static str,
        done: usize,
        total: usize,
    },
    Note {
        text: String,
    },
    Warning {
        text: String,
    },
    Error {
        text: String,
    },
    Preview {
        photo: u64,
        id: u64,
        swatch: Option<Swatch>,
        has_regions: bool,
    },
    Palettes {
        swatches: Vec<Swatch>,
    },
    Saved {
        archive: Download,
        files: Vec<Download>,
    },
    /// The last line, unless the work has panicked.
    End,
}

fn doing(stage: Stage) -> &'static str {
    match stage {
        Stage::Reading => "Studying the photos",
        Stage::Fetching => "Downloading the network that finds subjects",
        Stage::Recolouring => "Recolouring",
        _ => "Learning the shared colours",
    }
}

pub struct Reporter {
    session: Arc<Session>,
    sender: UnboundedSender<String>,
    /// Only the first photo whose subjects are mixed is named.
    has_hinted: Cell<bool>,
}

impl Reporter {
    pub fn send(&self, line: &Line) {
        let json = serde_json::to_string(line).expect("a line is plain data");
        // If nobody listens, the work has been cancelled already.
        self.sender.send(json + "\n").ok();
    }

    pub fn fail(&self, error: &frbary_nn::Error) {
        self.send(&Line::Error {
            text: self.session.plain(&error.to_string()),
        });
    }

    /// Passes an event on in the page's words, which name no flags.
    pub fn follow(&self, event: Event) {
        let note = |text: String| {
            self.send(&Line::Note {
                text: self.session.plain(&text),
            })
        };
        let warn = |text: String| {
            self.send(&Line::Warning {
                text: self.session.plain(&text),
            })
        };
        match event {
            Event::Progress { stage, done, total } => {
                self.send(&Line::Progress {
                    text: doing(stage),
                    done,
                    total,
                });
            }
            Event::Warning(text) => warn(text),
            Event::Note(text) | Event::Fetching(text) => note(text),
            Event::Failed(error) => self.fail(error),
            Event::SubjectsMixed(path) if !self.has_hinted.replace(true) => warn(format!(
                "{} has taken colours that belong higher up or lower down; try “Natural”",
                path.display()
            )),
            Event::Matched(path, evidence @ Evidence::TonesAndHues) => {
                note(format!(
                    "{} shares no content, so its match by {evidence} is a guess",
                    path.display()
                ));
            }
            Event::Matched(path, evidence) => {
                note(format!("{} is matched by {evidence}", path.display()))
            }
            Event::HeldBack(path) => note(format!(
                "{} goes only part of the way, for the sake of colours that could be skin",
                path.display()
            )),
            Event::TakenForTable(path) => note(format!(
                "{} looks like a Hald table, so it is applied as one",
                path.display()
            )),
            _ => {}
        }
    }
}

/// The lines of a response. Dropping them cancels the work.
struct Lines {
    receiver: UnboundedReceiver<String>,
    cancel: Cancel,
}

impl Lines {
    fn poll(
        &mut self,
        context: &mut Context,
    ) -> Poll<Option<std::result::Result<String, Infallible>>> {
        self.receiver.poll_recv(context).map(|line| line.map(Ok))
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}

/// Starts `work` on a thread of its own, and answers with what it reports.
pub fn streamed(
    session: Arc<Session>,
    work: impl FnOnce(&Session, &Engine, &Reporter) -> Result<()> + Send + 'static,
) -> Response {
    let (sender, receiver) = unbounded_channel();
    let mut lines = Lines {
        receiver,
        cancel: Cancel::default(),
    };
    let engine = session.engine.clone().with_cancel(lines.cancel.clone());
    let reporter = Reporter {
        session,
        sender,
        has_hinted: Cell::new(false),
    };
    tokio::task::spawn_blocking(move || {
        if let Err(error) = work(&reporter.session, &engine, &reporter) {
            reporter.fail(&error);
        }
        reporter.send(&Line::End);
    });
    let body = Body::from_stream(futures_util::stream::poll_fn(move |context| {
        lines.poll(context)
    }));
    ([(header::CONTENT_TYPE, "application/x-ndjson")], body).into_response()
}
