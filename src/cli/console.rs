//! Showing events on standard error: bars on a terminal, plain lines elsewhere.

use crate::Evidence;
use crate::job::{Event, Stage};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{IsTerminal, Write};

pub struct Console {
    quiet: bool,
    bar: Option<ProgressBar>,
    /// The stage in progress, and the last quarter of it that was printed.
    shown: Option<(&'static str, usize)>,
    detail: String,
    hinted: bool,
    pub target_is_one_photo: bool,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self {
            quiet,
            bar: None,
            shown: None,
            detail: String::new(),
            hinted: false,
            target_is_one_photo: false,
        }
    }

    /// Control characters, as a file name may hold, are not passed to the terminal.
    pub fn printable(text: &str) -> String {
        text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
    }

    pub fn line(&self, text: &str) {
        // With nobody reading standard error there is nowhere to report that.
        let print = || drop(writeln!(std::io::stderr(), "{}", Self::printable(text)));
        self.bar
            .as_ref()
            .map_or_else(print, |bar| bar.suspend(print));
    }

    pub fn note(&self, text: &str) {
        if !self.quiet {
            self.line(text);
        }
    }

    /// Only a run's first is shown.
    fn hint(&mut self, text: &str) {
        if !std::mem::replace(&mut self.hinted, true) {
            self.note(&format!("hint: {text}"));
        }
    }

    pub fn show(&mut self, event: Event<'_>) {
        if let Some(text) = event.warning() {
            self.line(&format!("warning: {text}"));
        }
        match event {
            Event::Progress { stage, done, total } => {
                let name = match stage {
                    Stage::Reading => "reading",
                    Stage::Fitting => "fitting the start",
                    Stage::Mapping => "learning the maps",
                    Stage::Barycenters => "barycenters",
                    Stage::Fetching => "megabytes fetched",
                    Stage::Watching => "watching",
                    Stage::Descending => "mirror descent",
                    _ => "recolouring",
                };
                self.progress(name, done, total);
            }
            Event::Step(step) => self.detail = format!("residual {:.2e}", step.residual),
            Event::Resumed(steps) => self.note(&format!("resuming after step {steps}")),
            Event::Matched(path, evidence) => {
                self.note(&format!("matched {} by {evidence}", path.display()));
                if evidence == Evidence::TonesAndHues && self.target_is_one_photo {
                    self.hint(
                        "one photo of another scene shows only part of its look; a pair (--from BEFORE \
                         --to AFTER) or a folder of photos as the target shows more",
                    );
                }
            }
            Event::HeldBack(path) => self.note(&format!(
                "held back the grade of {} for the sake of colours that could be skin; masks on both photos override that",
                path.display()
            )),
            Event::TakenForTable(path) => self.note(&format!(
                "{} looks like a Hald table, so it is applied as one; --no-hald prevents that",
                path.display()
            )),
            Event::SubjectsMixed(path) => self.hint(&format!(
                "{} has taken colours that belong higher up or lower down; --natural takes the look, and leaves things their colours",
                path.display()
            )),
            Event::Fetching(text) => self.line(&text),
            Event::Note(text) => self.note(&text),
            Event::Failed(error) => self.line(&format!("error: {error}")),
            Event::Wrote(path) => self.note(&format!("wrote {}", path.display())),
            _ => {}
        }
    }

    pub fn progress(&mut self, name: &'static str, done: usize, total: usize) {
        let detail = std::mem::take(&mut self.detail);
        let quarter = 4 * done / total.max(1);
        if self.quiet {
            return;
        }
        if std::io::stderr().is_terminal() {
            let style = || {
                ProgressStyle::with_template("{prefix:>17} {bar:24} {pos}/{len}, {eta} left  {msg}")
                    .expect("the template is valid")
            };

            let bar = self.bar.get_or_insert_with(|| {
                ProgressBar::new(total as u64)
                    .with_style(style())
                    .with_prefix(name)
            });
            bar.set_length(total as u64);
            bar.set_message(detail);
            bar.set_position(done as u64);
            self.bar
                .take_if(|_| done >= total)
                .inspect(|bar| bar.finish_and_clear());
        } else if self.shown.replace((name, quarter)) != Some((name, quarter)) {
            self.line(format!("{name} {done}/{total} {detail}").trim_end());
        }
    }
}
