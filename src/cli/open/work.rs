//! Long work, reported to the page a line of JSON at a time. When the page stops listening, it is cancelled.

use super::session::{Entry, Session};
use crate::job::{Event, Stage, Swatch};
use crate::{Cancel, Engine, Evidence, Result};
use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use std::cell::Cell;
use std::convert::Infallible;
use std::path::Path;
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
        is_download: bool,
    },
    /// Each names the photo that it concerns, if that is one.
    Note {
        text: String,
        photo: Option<u64>,
    },
    Warning {
        text: String,
        photo: Option<u64>,
    },
    Error {
        text: String,
    },
    Preview {
        photo: u64,
        id: u64,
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

    pub fn fail(&self, error: &crate::Error) {
        self.send(&Line::Error {
            text: self.session.plain(&error.to_string()),
        });
    }

    /// Passes on an event about these `entries` in the page's words, which name no flags.
    pub fn follow(&self, event: Event, entries: &[Arc<Entry>]) {
        let about = |path: &Path, what: &str| format!("{}: {what}", path.display());
        let (is_warning, mut text) = match event {
            Event::Progress { stage, done, total } => {
                let (text, is_download) = (doing(stage), stage == Stage::Fetching);
                return self.send(&Line::Progress {
                    text,
                    done,
                    total,
                    is_download,
                });
            }
            Event::Failed(error) => return self.fail(error),
            Event::Warning(text) => (true, text),
            Event::Note(text) => (false, text),
            Event::SubjectsMixed(path) if !self.has_hinted.replace(true) => (
                true,
                format!(
                    "Colours have moved to where they do not belong, higher up or lower down, as in {}. “Natural” leaves things their colours.",
                    path.display()
                ),
            ),
            Event::Matched(path, Evidence::TonesAndHues) => (
                false,
                about(
                    path,
                    "it shares no scene, so it is matched by its tones and hues",
                ),
            ),
            Event::Matched(path, evidence) => {
                (false, about(path, &format!("it is matched by {evidence}")))
            }
            Event::HeldBack(path) => (
                false,
                about(
                    path,
                    "it goes only part of the way, for the sake of colours that could be skin",
                ),
            ),
            Event::TakenForTable(path) => (
                false,
                format!(
                    "{} looks like a Hald table, so it is applied as one",
                    path.display()
                ),
            ),
            _ => return,
        };

        // A save calls a photo by its path, and a preview by its name.
        let mut photo = None;
        for entry in entries {
            let mut starts = [&*entry.path, entry.name()]
                .into_iter()
                .map(|name| about(name, ""));
            if let Some(rest) = starts.find_map(|start| text.strip_prefix(&start)) {
                (text, photo) = (about(entry.name(), rest), Some(entry.id));
                break;
            }
        }
        let text = self.session.plain(&text);
        self.send(&if is_warning {
            Line::Warning { text, photo }
        } else {
            Line::Note { text, photo }
        });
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
