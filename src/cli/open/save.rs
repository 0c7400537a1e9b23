//! Making the full-size results, by running the command that the page shows.

use super::choice::Choice;
use super::session::{Session, lock};
use super::tabs::Saved;
use super::work::{Download, Line, Reporter};
use crate::cli::arguments::{Cli, Command};
use crate::cli::jobs;
use crate::job::{Event, Listener};
use crate::{Engine, Error, Result};
use chrono::{Datelike, Timelike};
use clap::Parser;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

fn run(words: Vec<OsString>, engine: &Engine, listener: Listener) -> Result<()> {
    match Cli::try_parse_from(words).map_err(Error::invalid)?.command {
        Command::Average(arguments) => jobs::average(arguments, engine, listener),
        Command::Transfer(arguments) => jobs::transfer(arguments).run(engine, listener),
        _ => unreachable!("a choice is an average or a transfer"),
    }
}

fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// A zip file holds local times.
fn now() -> DateTime {
    let now = chrono::Local::now();
    let [month, day, hour, minute, second] = [
        now.month(),
        now.day(),
        now.hour(),
        now.minute(),
        now.second(),
    ]
    .map(|part| part as u8);
    DateTime::from_date_and_time(now.year() as u16, month, day, hour, minute, second)
        .unwrap_or_default()
}

/// Photos are compressed already, so the files are only stored.
fn write_archive(path: &Path, files: &[PathBuf]) -> std::io::Result<()> {
    let mut archive = ZipWriter::new(File::create_new(path)?);
    for file in files {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .last_modified_time(now())
            .large_file(file.metadata()?.len() >= u32::MAX.into());
        archive.start_file(file_name(file), options)?;
        std::io::copy(&mut File::open(file)?, &mut archive)?;
    }
    archive.finish()?;
    Ok(())
}

/// Writes the results into a temporary folder, and offers them for download. If some photos fail, the rest are offered.
pub fn save(
    choice: &Choice,
    session: &Session,
    engine: &Engine,
    reporter: &Reporter,
) -> Result<()> {
    // These keep dropped photos' copies, even if they are removed meanwhile.
    let entries = choice.entries(session)?;
    for entry in &entries {
        entry.photo()?.check_unchanged()?;
    }
    let folder = session.new_folder()?;
    let paths = Vec::from_iter(entries.iter().map(|entry| entry.path.clone()));
    let words = choice.words(session, &paths, &folder.path().join("out"));
    let mut written: Vec<PathBuf> = Vec::new();
    let prefix = format!(
        "{}{}",
        folder.path().join("out").display(),
        std::path::MAIN_SEPARATOR
    );
    let outcome = run(words, engine, &mut |event| match event {
        Event::Wrote(path) => written.push(path.into()),
        other => reporter.follow(other, &entries),
    });
    let outcome = outcome.map_err(|error| Error::Invalid(error.to_string().replace(&prefix, "")));
    engine.proceed()?;
    if written.is_empty() {
        return outcome;
    }

    let archive = folder.path().join("frbary-results.zip");
    write_archive(&archive, &written).map_err(|error| Error::io(&archive, error))?;
    let mut files = BTreeMap::new();
    let mut offer = |path: PathBuf| {
        let (id, name) = (session.new_id(), file_name(&path));
        files.insert(id, path);
        Download { id, name }
    };
    let line = Line::Saved {
        archive: offer(archive),
        files: written.into_iter().map(offer).collect(),
    };
    lock(&session.tabs).keep_saved(
        choice.tab,
        Saved {
            files,
            _folder: folder,
        },
    );
    reporter.send(&line);
    outcome
}
