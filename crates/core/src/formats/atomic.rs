//! Writes that either finish or leave what was there before.

use crate::error::{Error, Result};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Component, Path, PathBuf};
use tempfile::NamedTempFile;

fn temporary(folder: &Path) -> io::Result<NamedTempFile> {
    fs::create_dir_all(folder)?;
    // Opened by hand so that it gets a new file's usual permissions, not a secret's.
    tempfile::Builder::new()
        .prefix(".frbary-")
        .suffix(".part")
        .make_in(folder, |path| File::create_new(path))
}

/// Whether a file system has refused a full sync, as network shares on macOS do, and not failed at it.
fn is_refusal(error: &io::Error) -> bool {
    const ENOTTY: i32 = 25;
    const MACOS_ENOTSUP: i32 = 45;
    let code = error.raw_os_error();
    matches!(
        error.kind(),
        io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput
    ) || (cfg!(unix) && code == Some(ENOTTY))
        || (cfg!(target_os = "macos") && code == Some(MACOS_ENOTSUP))
}

/// Creates `folder` and checks that files can be written in it.
pub fn check_folder(folder: &Path) -> Result<()> {
    temporary(&resolve(folder))
        .and_then(|file| file.as_file().write_all(b"?"))
        .map_err(|error| Error::file(folder, format!("cannot write in this folder: {error}")))
}

/// A temporary file beside its target. Unless it is kept, it is removed.
pub struct Pending {
    file: NamedTempFile,
    target: PathBuf,
}

impl Pending {
    /// Makes an empty one for the target at `path`.
    pub fn new(path: &Path) -> io::Result<Self> {
        let target = resolve(path);
        Ok(Self {
            file: temporary(target.parent().unwrap_or(Path::new(".")))?,
            target,
        })
    }

    /// Where it is until then.
    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// Puts it in the target's place.
    pub fn keep(self) -> io::Result<()> {
        let Self { file, target } = self;
        if let Ok(old) = fs::metadata(&target) {
            // A file system without permissions has none to keep.
            file.as_file().set_permissions(old.permissions()).ok();
        }
        file.as_file().sync_all().or_else(|error| {
            if is_refusal(&error) {
                Ok(())
            } else {
                Err(error)
            }
        })?;
        file.persist(target).map(drop).map_err(|error| error.error)
    }
}

/// Fills a temporary file beside `path` and renames it into place. Devices and pipes are written directly.
/// `fill` may give up with an [`Error`] inside an [`io::Error`].
pub fn write(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    let filled = |file: &File| {
        let mut writer = BufWriter::with_capacity(1 << 16, file);
        fill(&mut writer)?;
        writer.flush()
    };

    let attempt = || {
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return filled(&File::options().write(true).open(path)?);
        }
        let pending = Pending::new(path)?;
        filled(pending.file.as_file())?;
        pending.keep()
    };
    attempt().map_err(|error| {
        error
            .downcast()
            .unwrap_or_else(|error| Error::io(path, error))
    })
}

/// The path with links, `.` and `..` resolved, whether or not it exists yet.
pub fn resolve(path: &Path) -> PathBuf {
    let absolute = std::env::current_dir().unwrap_or_default().join(path);
    absolute
        .components()
        .fold(PathBuf::new(), |mut resolved, part| {
            match part {
                Component::ParentDir => drop(resolved.pop()),
                part => resolved.push(part),
            }
            resolved.canonicalize().unwrap_or(resolved)
        })
}

/// Refuses outputs that are inputs, or that would share a name where case is ignored.
pub fn check_outputs<'a>(
    inputs: impl IntoIterator<Item = &'a Path>,
    outputs: impl IntoIterator<Item = &'a Path>,
) -> Result<()> {
    let inputs: std::collections::HashSet<PathBuf> = inputs.into_iter().map(resolve).collect();
    let mut taken = std::collections::HashSet::new();
    for output in outputs {
        let resolved = resolve(output);
        if inputs.contains(&resolved) {
            return Err(Error::file(
                output,
                "this is an input, and inputs are never overwritten; choose another output",
            ));
        }

        if !taken.insert(resolved.to_string_lossy().to_lowercase()) {
            return Err(Error::file(
                output,
                "two results would be written to this name; rename one of the inputs",
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_leaves_the_earlier_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("kept.txt");
        write(&path, |out| out.write_all(b"first")).unwrap();
        let error = write(&path, |out| {
            out.write_all(&[0; 1 << 20])
                .and(Err(io::ErrorKind::StorageFull.into()))
        })
        .unwrap_err();
        assert!(error.to_string().contains("kept.txt"));
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn an_overwritten_file_keeps_its_permissions_and_only_a_refused_sync_is_forgiven() {
        use std::os::unix::fs::PermissionsExt;
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("private.txt");
        fs::write(&path, "first").unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
        write(&path, |out| out.write_all(b"second")).unwrap();
        assert_eq!(
            fs::metadata(&path).unwrap().permissions().mode() & 0o777,
            0o640
        );

        // EINVAL and ENOTTY, then EIO and ENOSPC.
        assert_eq!(
            [22, 25, 5, 28].map(|code| is_refusal(&io::Error::from_raw_os_error(code))),
            [true, true, false, false]
        );
    }

    #[test]
    fn an_input_is_recognised_through_folders_that_do_not_exist_yet() {
        let folder = tempfile::tempdir().unwrap();
        let input = folder.path().join("a.png");
        let detour = folder.path().join("new/../a.png");
        assert!(check_outputs([&*input], [&*detour]).is_err());
        assert!(check_outputs([&*input], [&*folder.path().join("new/a.png")]).is_ok());
    }
}
