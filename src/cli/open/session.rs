//! What the page has open: its photos, and what each tab has made of them.
//!
//! Requests name these by number, and never by path.

use super::tabs::Tabs;
use crate::cli::arguments::Backend;
use crate::job::{self, Listener, OpenPhoto, Preview, Previewer};
use crate::{Engine, Error, Result};
use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::ErrorKind;
use std::path::{MAIN_SEPARATOR, Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use tempfile::{TempDir, TempPath};

const MOST_PHOTOS: usize = 100;
pub const MOST_MEGABYTES: u64 = 500;
/// Removed photos that stay open, for Undo and for other tabs.
const MOST_REMOVED: usize = 20;

/// A panic in one piece of work leaves the rest usable.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn check_length(path: &Path, bytes: u64) -> Result<()> {
    if bytes > MOST_MEGABYTES * 1_000_000 {
        let cause = format!(
            "the page takes files of up to {MOST_MEGABYTES} MB; use the command line for this one"
        );
        return Err(Error::file(path, cause));
    }
    Ok(())
}

/// Where a photo has come from.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// The command line named its path.
    Named,
    /// A browser tells only a file's name.
    Dropped,
    /// It had another photo's name, so only the page's own copy has its new one.
    Renamed,
}

/// One photo on the page.
pub struct Entry {
    pub id: u64,
    pub path: PathBuf,
    pub origin: Origin,
    /// Unless it was named, the copy at `path`, which goes when this does.
    _copy: Option<TempPath>,
    photo: OnceLock<std::result::Result<Arc<OpenPhoto>, String>>,
}

impl Entry {
    pub fn name(&self) -> &Path {
        self.path.file_name().map_or(&self.path, Path::new)
    }

    /// The photo is read at the first call.
    pub fn photo(&self) -> Result<Arc<OpenPhoto>> {
        let open = || {
            let found =
                std::fs::metadata(&self.path).map_err(|error| Error::io(&self.path, error))?;
            if !found.is_file() {
                return Err(Error::file(&self.path, "it is not a file"));
            }
            check_length(&self.path, found.len())?;
            OpenPhoto::open(&self.path).map(Arc::new)
        };
        let opened = self
            .photo
            .get_or_init(|| open().map_err(|error| error.to_string()));
        opened.clone().map_err(Error::Invalid)
    }
}

#[derive(Default)]
struct Entries {
    listed: BTreeMap<u64, Arc<Entry>>,
    /// The latest comes first.
    removed: VecDeque<Arc<Entry>>,
}

pub struct Session {
    pub engine: Engine,
    pub backend: Backend,
    pub subject_weights: Option<PathBuf>,
    pub previewer: Mutex<Previewer>,
    pub tabs: Mutex<Tabs>,
    has_checked_weights: AtomicBool,
    entries: Mutex<Entries>,
    last_id: AtomicU64,
    /// Holds dropped photos and saved results. Nothing is written anywhere else.
    folder: TempDir,
}

fn private_folder(parent: &Path) -> Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    builder.prefix("frbary-");
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder
        .tempdir_in(parent)
        .map_err(|error| Error::io(parent, error))
}

/// What a photo's result and its table are named after, where case is ignored.
fn stem(path: &Path) -> String {
    path.file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

/// `a.jpg`, then `a (2).jpg`, and so on.
fn numbered(name: &Path, number: usize) -> PathBuf {
    if number == 1 {
        return name.into();
    }
    let mut numbered = name.file_stem().unwrap_or_default().to_owned();
    numbered.push(format!(" ({number})"));
    if let Some(extension) = name.extension() {
        numbered.push(".");
        numbered.push(extension);
    }
    numbered.into()
}

impl Session {
    pub fn new(
        engine: &Engine,
        backend: Backend,
        subject_weights: Option<PathBuf>,
    ) -> Result<Self> {
        Ok(Self {
            engine: engine.clone(),
            backend,
            previewer: Previewer::new(engine.clone(), subject_weights.clone()).into(),
            subject_weights,
            tabs: Mutex::default(),
            has_checked_weights: AtomicBool::new(false),
            entries: Mutex::default(),
            last_id: AtomicU64::new(0),
            folder: private_folder(&std::env::temp_dir())?,
        })
    }

    pub fn new_id(&self) -> u64 {
        self.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub fn new_folder(&self) -> Result<TempDir> {
        private_folder(self.folder.path())
    }

    /// A message in which dropped photos go by their names alone.
    pub fn plain(&self, message: &str) -> String {
        message.replace(
            &format!("{}{MAIN_SEPARATOR}", self.folder.path().display()),
            "",
        )
    }

    /// Whether subjects can be found without a download.
    pub fn has_weights(&self) -> bool {
        self.subject_weights.is_some() || job::has_subject_weights()
    }

    /// Call it before the previewer is locked, so that a slow download holds up no other mode.
    pub fn fetch_weights(&self, engine: &Engine, listener: Listener) -> Result<()> {
        if self.subject_weights.is_none() && !self.has_checked_weights.load(Ordering::Relaxed) {
            job::subject_weights(engine, listener)?;
            self.has_checked_weights.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    pub fn entries(&self) -> Vec<Arc<Entry>> {
        lock(&self.entries).listed.values().cloned().collect()
    }

    pub fn entry(&self, id: u64) -> Result<Arc<Entry>> {
        let entries = lock(&self.entries);
        let found = entries
            .listed
            .values()
            .chain(&entries.removed)
            .find(|entry| entry.id == id);
        found.cloned().ok_or_else(|| {
            Error::invalid("a photo is no longer open; reload the page, or add it again")
        })
    }

    pub fn preview(&self, id: u64) -> Result<Arc<Preview>> {
        lock(&self.tabs)
            .preview(id)
            .ok_or_else(|| Error::invalid("this preview is out of date"))
    }

    /// Closes for good the removed photos of which `is_over` says so, given each one's place.
    fn close_removed(&self, is_over: impl Fn(usize, &Entry) -> bool) {
        let removed = &mut lock(&self.entries).removed;
        for place in (0..removed.len()).rev() {
            if is_over(place, &removed[place]) {
                lock(&self.tabs).forget_photo(removed[place].id);
                removed.remove(place);
            }
        }
    }

    pub fn remove(&self, id: u64) {
        let mut entries = lock(&self.entries);
        if let Some(entry) = entries.listed.remove(&id) {
            entries.removed.push_front(entry);
        }
        drop(entries);
        self.close_removed(|place, _| place >= MOST_REMOVED);
    }

    pub fn put_back(&self, id: u64) -> Result<()> {
        self.list(self.entry(id)?).map(drop)
    }

    fn list(&self, entry: Arc<Entry>) -> Result<Arc<Entry>> {
        let mut entries = lock(&self.entries);
        if entries.listed.len() >= MOST_PHOTOS {
            let cause =
                format!("the page holds up to {MOST_PHOTOS} photos; use the command line for more");
            return Err(Error::file(&entry.path, cause));
        }
        entries.removed.retain(|removed| removed.id != entry.id);
        entries.listed.insert(entry.id, entry.clone());
        Ok(entry)
    }

    fn add(&self, path: PathBuf, origin: Origin, copy: Option<TempPath>) -> Result<Arc<Entry>> {
        self.list(Arc::new(Entry {
            id: self.new_id(),
            path,
            origin,
            _copy: copy,
            photo: OnceLock::new(),
        }))
    }

    /// A file that is named twice is opened once. One whose results would share another's name is copied under a number.
    pub fn add_named(&self, paths: Vec<PathBuf>) -> Result<()> {
        let mut seen = Vec::new();
        for path in paths {
            let resolved = path.canonicalize().unwrap_or_else(|_| path.clone());
            if seen.contains(&resolved) {
                continue;
            }
            seen.push(resolved);
            let is_taken = self
                .entries()
                .iter()
                .any(|entry| stem(&entry.path) == stem(&path));
            // A file that cannot be read gets its error on the page.
            let readable = File::open(&path).ok().filter(|file| {
                file.metadata()
                    .is_ok_and(|found| found.is_file() && check_length(&path, found.len()).is_ok())
            });
            match (readable, path.file_name()) {
                (Some(mut original), Some(name)) if is_taken => {
                    let (mut file, copy) = self.new_copy(&name.to_string_lossy())?;
                    std::io::copy(&mut original, &mut file)
                        .map_err(|error| Error::io(&path, error))?;
                    self.add(copy.to_path_buf(), Origin::Renamed, Some(copy))?
                }
                _ => self.add(path, Origin::Named, None)?,
            };
        }
        Ok(())
    }

    /// The `copy` of a file that was called `name`.
    pub fn add_dropped(&self, copy: TempPath, name: &str) -> Result<Arc<Entry>> {
        let origin = if copy.ends_with(name) {
            Origin::Dropped
        } else {
            Origin::Renamed
        };
        self.add(copy.to_path_buf(), origin, Some(copy))
    }

    /// An empty file for a photo's copy. It is numbered if its results would share another's name.
    pub fn new_copy(&self, name: &str) -> Result<(File, TempPath)> {
        if Path::new(name).file_name() != Some(name.as_ref()) || name.contains(char::is_control) {
            return Err(Error::Invalid(format!(
                "{name:?} is not a plain file name; rename the file"
            )));
        }
        let taken = Vec::from_iter(self.entries().iter().map(|entry| stem(&entry.path)));
        let mut number = 0;
        loop {
            number += 1;
            let path = self.folder.path().join(numbered(name.as_ref(), number));
            if taken.contains(&stem(&path)) {
                continue;
            }
            self.close_removed(|_, entry| stem(&entry.path) == stem(&path));
            match File::create_new(&path) {
                Ok(file) => {
                    let copy =
                        TempPath::try_from_path(&path).map_err(|error| Error::io(&path, error))?;
                    return Ok((file, copy));
                }
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(Error::io(&path, error)),
            }
        }
    }
}
