//! What the page has open: its photos, their latest previews, and the latest saved results.
//!
//! Requests name these by number, and never by path.

use crate::cli::arguments::Backend;
use frbary_nn::job::{OpenPhoto, Preview, Previewer};
use frbary_nn::{Engine, Error, Result};
use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::ErrorKind;
use std::path::{MAIN_SEPARATOR, Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use tempfile::{TempDir, TempPath};

const MOST_PHOTOS: usize = 100;
const MOST_MEGABYTES: u64 = 500;
/// The page may still be loading a photo's last previews when the next is made.
const PREVIEWS_KEPT: usize = 3;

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

/// One photo on the page.
pub struct Entry {
    pub id: u64,
    pub path: PathBuf,
    /// If it was dropped, the copy at `path`, which goes when this does.
    copy: Option<TempPath>,
    photo: OnceLock<std::result::Result<Arc<OpenPhoto>, String>>,
    previews: Mutex<VecDeque<(u64, Arc<Preview>)>>,
}

impl Entry {
    pub fn is_dropped(&self) -> bool {
        self.copy.is_some()
    }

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

    pub fn keep(&self, id: u64, preview: Preview) {
        let mut previews = lock(&self.previews);
        previews.push_front((id, Arc::new(preview)));
        previews.truncate(PREVIEWS_KEPT);
    }

    pub fn preview(&self, id: u64) -> Result<Arc<Preview>> {
        let previews = lock(&self.previews);
        let found = previews.iter().find(|kept| kept.0 == id);
        let found = found.ok_or_else(|| Error::file(self.name(), "this preview is out of date"))?;
        Ok(found.1.clone())
    }
}

/// The files of one save, each with its number.
pub struct Saved {
    pub files: BTreeMap<u64, PathBuf>,
    pub _folder: TempDir,
}

pub struct Session {
    pub engine: Engine,
    pub backend: Backend,
    pub subject_weights: Option<PathBuf>,
    pub previewer: Mutex<Previewer>,
    pub saved: Mutex<Option<Saved>>,
    entries: Mutex<BTreeMap<u64, Arc<Entry>>>,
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
            saved: Mutex::default(),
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

    pub fn entries(&self) -> Vec<Arc<Entry>> {
        lock(&self.entries).values().cloned().collect()
    }

    pub fn entry(&self, id: u64) -> Result<Arc<Entry>> {
        let found = lock(&self.entries).get(&id).cloned();
        found.ok_or_else(|| Error::invalid("a photo is no longer open; reload the page"))
    }

    pub fn remove(&self, id: u64) {
        lock(&self.entries).remove(&id);
    }

    fn add(&self, path: PathBuf, copy: Option<TempPath>) -> Result<Arc<Entry>> {
        let mut entries = lock(&self.entries);
        if entries.len() >= MOST_PHOTOS {
            let cause =
                format!("the page holds up to {MOST_PHOTOS} photos; use the command line for more");
            return Err(Error::file(&path, cause));
        }
        let entry = Arc::new(Entry {
            id: self.new_id(),
            path,
            copy,
            photo: OnceLock::new(),
            previews: Mutex::default(),
        });
        entries.insert(entry.id, entry.clone());
        Ok(entry)
    }

    /// A file that is named twice is opened once.
    pub fn add_named(&self, path: PathBuf) -> Result<()> {
        if self.entries().iter().all(|entry| entry.path != path) {
            self.add(path, None)?;
        }
        Ok(())
    }

    pub fn add_dropped(&self, copy: TempPath) -> Result<Arc<Entry>> {
        self.add(copy.to_path_buf(), Some(copy))
    }

    /// An empty file for a dropped photo. It is numbered if its results would share another's name.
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
