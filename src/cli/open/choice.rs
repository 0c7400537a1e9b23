//! What has been chosen on the page: its previews, and the command that it stands for.

use super::session::{Entry, Origin, Session, lock};
use super::tabs::Kept;
use super::work::{Line, Reporter};
use crate::cli::arguments::Backend;
use crate::cli::shell;
use crate::job::{Event, Mode, Preview};
use crate::{Engine, Error, Result};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Deserialize)]
pub struct Choice {
    mode: Mode,
    /// Those that are recoloured.
    photos: Vec<u64>,
    /// Without one, the photos are averaged.
    target: Option<u64>,
    /// One for each photo, in an average.
    weights: Vec<f64>,
    strength: f32,
    /// The photo that is shown large.
    large: Option<u64>,
    #[serde(default)]
    pub tab: u32,
}

/// A command as it is typed into a shell, and where it runs.
#[derive(Serialize)]
pub struct Typed {
    text: String,
    advice: String,
}

/// A path that cannot be taken for a flag.
fn argument(path: &Path) -> OsString {
    if path.to_string_lossy().starts_with('-') {
        return Path::new(".").join(path).into();
    }
    path.into()
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.into())
}

impl Choice {
    /// The photos, and then any target.
    pub fn entries(&self, session: &Session) -> Result<Vec<Arc<Entry>>> {
        self.photos
            .iter()
            .chain(&self.target)
            .map(|&id| session.entry(id))
            .collect()
    }

    /// The words of the command that writes the results to `output`, given the `paths` of its [entries](Self::entries).
    pub fn words(&self, session: &Session, paths: &[PathBuf], output: &Path) -> Vec<OsString> {
        let verb = if self.target.is_some() {
            "transfer"
        } else {
            "average"
        };
        let mut words: Vec<OsString> = vec!["frbary-nn".into(), verb.into()];
        let (photos, target) = paths.split_at(self.photos.len());
        words.extend(photos.iter().map(|path| argument(path)));
        if let [target] = target {
            words.extend(["--to".into(), argument(target)]);
        } else if self.weights.iter().any(|&weight| weight != self.weights[0]) {
            let weights = Vec::from_iter(self.weights.iter().map(f64::to_string));
            words.extend(["--weights".into(), weights.join(",").into()]);
        }
        if self.mode == Mode::Natural {
            words.push("--natural".into());
        }
        if self.mode == Mode::BySubject {
            words.push("--by-subject".into());
            if let Some(path) = &session.subject_weights {
                words.extend(["--subject-weights".into(), absolute(path).into()]);
            }
        }
        if self.strength != 1.0 {
            words.extend(["--strength".into(), self.strength.to_string().into()]);
        }
        if session.backend != Backend::default()
            && let Some(backend) = session.backend.to_possible_value()
        {
            words.extend(["--backend".into(), backend.get_name().into()]);
        }
        words.extend([
            "--luts".into(),
            "--lightroom".into(),
            "-o".into(),
            output.into(),
        ]);
        words
    }

    /// For a POSIX shell, or on Windows for PowerShell. It runs in the folder of any dropped photos, since nothing else can find them.
    pub fn command(&self, session: &Session) -> Result<Typed> {
        let entries = self.entries(session)?;
        let has = |origin: Origin| entries.iter().any(|entry| entry.origin == origin);
        let path_of = |entry: &Arc<Entry>| match entry.origin {
            Origin::Dropped => entry.name().into(),
            Origin::Named if !has(Origin::Dropped) => entry.path.clone(),
            Origin::Named | Origin::Renamed => absolute(&entry.path),
        };
        let mut advice = String::from(if has(Origin::Dropped) {
            "Run it in a folder that holds the photos that you added here."
        } else {
            "Run it in the folder where you opened this page."
        });
        if cfg!(windows) {
            advice += " It is written for PowerShell.";
        }
        if has(Origin::Renamed) {
            advice +=
                " A numbered photo is this page’s own copy, which lasts while frbary-nn is open.";
        }

        let mut words = self.words(
            session,
            &Vec::from_iter(entries.iter().map(path_of)),
            "out".as_ref(),
        );
        words.push("--new-folder".into());
        let mut quoted = Vec::new();
        for word in words {
            let text = word.to_str().ok_or_else(|| {
                Error::file(
                    word.as_ref(),
                    "its name is not Unicode, so no command can be shown",
                )
            })?;
            quoted.push(shell::quoted(text)?);
        }
        Ok(Typed {
            text: quoted.join(" "),
            advice,
        })
    }

    /// Reports each preview as soon as it is made.
    pub fn preview(&self, session: &Session, engine: &Engine, reporter: &Reporter) -> Result<()> {
        let entries = self.entries(session)?;
        let opened = entries.iter().map(|entry| entry.photo());
        let opened = opened.collect::<Result<Vec<_>>>()?;
        let (photos, target) = opened.split_at(self.photos.len());
        let first = self.photos.iter().position(|&id| Some(id) == self.large);
        let photos = (photos, first.unwrap_or(0));

        let listener = &mut |event: Event| reporter.follow(event, &entries);
        let show = &mut |index: usize, preview: Preview| {
            let (entry, id) = (&entries[index], session.new_id());
            let line = Line::Preview {
                photo: entry.id,
                id,
                has_regions: preview.has_regions(),
            };
            let kept = Kept {
                id,
                photo: entry.id,
                mode: self.mode,
                preview: Arc::new(preview),
            };
            lock(&session.tabs).keep_preview(self.tab, kept);
            reporter.send(&line);
        };
        if self.mode == Mode::BySubject {
            session.fetch_weights(engine, listener)?;
        }
        let mut previewer = lock(&session.previewer);
        engine.proceed()?;
        if let [target] = target {
            return previewer.transfer(photos, target, self.mode, engine, listener, show);
        }
        let swatches =
            previewer.average(photos, &self.weights, self.mode, engine, listener, show)?;
        reporter.send(&Line::Palettes { swatches });
        Ok(())
    }
}
