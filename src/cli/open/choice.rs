//! What has been chosen on the page: its previews, and the command that it stands for.

use super::session::{Entry, Session, lock};
use super::work::{Line, Reporter};
use crate::cli::arguments::Backend;
use clap::ValueEnum;
use frbary_nn::job::{Event, Mode, Preview};
use frbary_nn::{Engine, Error, Result};
use serde::Deserialize;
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
}

/// A path that cannot be taken for a flag.
fn argument(path: &Path) -> OsString {
    if path.to_string_lossy().starts_with('-') {
        return Path::new(".").join(path).into();
    }
    path.into()
}

/// `out`, or `out-2` if that exists, and so on.
fn unused_folder() -> PathBuf {
    let mut folder = PathBuf::from("out");
    let mut number = 1;
    while folder.symlink_metadata().is_ok() {
        number += 1;
        folder = format!("out-{number}").into();
    }
    folder
}

/// A browser does not tell a dropped file's folder.
fn known_path(entry: &Entry) -> &Path {
    if entry.is_dropped() {
        entry.name()
    } else {
        &entry.path
    }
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

    /// The words of the command that writes the results to `output`, with each photo at `path_of`.
    pub fn words(
        &self,
        session: &Session,
        path_of: fn(&Entry) -> &Path,
        output: &Path,
    ) -> Result<Vec<OsString>> {
        let verb = if self.target.is_some() {
            "transfer"
        } else {
            "average"
        };
        let mut words: Vec<OsString> = vec!["frbary-nn".into(), verb.into()];
        for &id in &self.photos {
            words.push(argument(path_of(&*session.entry(id)?)));
        }
        if let Some(id) = self.target {
            words.extend(["--to".into(), argument(path_of(&*session.entry(id)?))]);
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
                words.extend(["--subject-weights".into(), argument(path)]);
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
        words.extend(["--luts".into(), "-o".into(), output.into()]);
        Ok(words)
    }

    /// The command as it is typed into a POSIX shell.
    pub fn command(&self, session: &Session) -> Result<String> {
        let mut quoted = Vec::new();
        for word in self.words(session, known_path, &unused_folder())? {
            let text = word.to_str().ok_or_else(|| {
                Error::file(
                    word.as_ref(),
                    "its name is not Unicode, so no command can be shown",
                )
            })?;
            // A list of weights needs no quotes, and reads better without.
            if text.contains(',') && text.chars().all(|c| c.is_ascii_digit() || ",.".contains(c)) {
                quoted.push(text.to_owned());
            } else {
                quoted.push(shlex::try_quote(text).map_err(Error::invalid)?.into_owned());
            }
        }
        Ok(quoted.join(" "))
    }

    /// Reports each preview as soon as it is made.
    pub fn preview(&self, session: &Session, engine: &Engine, reporter: &Reporter) -> Result<()> {
        let entries = self.entries(session)?;
        let opened = entries.iter().map(|entry| entry.photo());
        let opened = opened.collect::<Result<Vec<_>>>()?;
        let (photos, target) = opened.split_at(self.photos.len());
        let first = self.photos.iter().position(|&id| Some(id) == self.large);
        let photos = (photos, first.unwrap_or(0));

        let listener = &mut |event: Event| reporter.follow(event);
        let show = &mut |index: usize, preview: Preview| {
            let (entry, id) = (&entries[index], session.new_id());
            let line = Line::Preview {
                photo: entry.id,
                id,
                swatch: preview.swatch().ok(),
                has_regions: preview.has_regions(),
            };
            entry.keep(id, preview);
            reporter.send(&line);
        };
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
