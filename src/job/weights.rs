//! Finding or fetching the weights of the network that finds subjects. Nothing else uses the network.

use super::download::{Download, Source};
use super::{Event, Listener};
use frbary_core::formats::atomic;
use frbary_core::{Engine, Error, Result, ensure};
use frbary_photo::{Mode, SubjectFinder};
use std::io::Write;
use std::path::{Path, PathBuf};

const HUB: &str = "https://huggingface.co";
/// The file, at the commit that its checksum was taken from.
const ADDRESS: &str =
    "facebook/dinov2-small/resolve/ed25f3a31f01632728cabb09d1542f84ab7b0056/model.safetensors";

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn home() -> PathBuf {
    std::env::home_dir().unwrap_or_else(std::env::temp_dir)
}

/// The folder that a variable names. Hugging Face's tools take a leading `~` for the home folder.
fn folder(name: &str) -> Option<PathBuf> {
    let path = PathBuf::from(std::env::var_os(name).filter(|value| !value.is_empty())?);
    Some(
        path.strip_prefix("~")
            .map_or_else(|_| path.clone(), |rest| home().join(rest)),
    )
}

fn is_offline() -> bool {
    let value = variable("HF_HUB_OFFLINE").unwrap_or_default();
    ["1", "on", "yes", "true"].contains(&value.to_lowercase().as_str())
}

fn caches() -> PathBuf {
    folder("XDG_CACHE_HOME").unwrap_or_else(|| home().join(".cache"))
}

fn own_copy() -> PathBuf {
    caches().join("frbary-nn").join("dinov2-small.safetensors")
}

/// Those of the right length: our own, and then any that Hugging Face's tools have fetched.
fn copies() -> Vec<PathBuf> {
    let home = folder("HF_HOME").unwrap_or_else(|| caches().join("huggingface"));
    let hub = folder("HF_HUB_CACHE").or_else(|| folder("HUGGINGFACE_HUB_CACHE"));
    let snapshots = hub
        .unwrap_or_else(|| home.join("hub"))
        .join("models--facebook--dinov2-small/snapshots");
    let mut copies = vec![own_copy()];
    for snapshot in std::fs::read_dir(snapshots).into_iter().flatten().flatten() {
        copies.push(snapshot.path().join("model.safetensors"));
    }
    copies.retain(|copy| {
        copy.metadata()
            .is_ok_and(|found| found.len() == SubjectFinder::WEIGHTS_BYTES as u64)
    });
    copies
}

/// Whether [`subject_weights`] seems to need no download. No checksum is verified.
#[doc(hidden)]
pub fn has_subject_weights() -> bool {
    !copies().is_empty()
}

/// The first sound copy, which is fetched if there is none, and what `open` makes of it. That must refuse a damaged one.
fn find<T>(
    open: impl Fn(&[u8]) -> Result<T>,
    engine: &Engine,
    listener: Listener,
) -> Result<(PathBuf, T)> {
    let sound = |copy: PathBuf| Some((copy.clone(), open(&std::fs::read(copy).ok()?).ok()?));
    if let Some(found) = copies().into_iter().find_map(sound) {
        return Ok(found);
    }

    let (own, mirror) = (own_copy(), variable("HF_ENDPOINT"));
    let url = format!(
        "{}/{ADDRESS}",
        mirror.as_deref().unwrap_or(HUB).trim_end_matches('/')
    );
    let refusal = |cause: &str| {
        let damaged = if own.exists() {
            "The copy that was kept is damaged. "
        } else {
            ""
        };
        format!(
            "finding subjects needs the weights of DINOv2-small, which could not be fetched: {cause}. {damaged}Download {url} and save it as {}",
            own.display()
        )
    };
    ensure!(!is_offline(), "{}", refusal("HF_HUB_OFFLINE is set"));
    atomic::check_folder(own.parent().unwrap_or(&own))?;
    listener(Event::Fetching(format!(
        "fetching the weights of DINOv2-small (88 MB, by Meta, Apache-2.0 licence) from {url}, to keep as {}",
        own.display()
    )));
    let source = Source {
        url: url.clone(),
        // The file is public, so only a mirror can need one.
        token: mirror.and(variable("HF_TOKEN")),
        length: SubjectFinder::WEIGHTS_BYTES,
    };
    let mut download = Download::open(own.with_extension("part"), source.length, engine, listener)?;
    // Another run may have fetched it while this one waited.
    if let Some(found) = sound(own.clone()) {
        return download.discard().map(|()| found);
    }
    loop {
        let was_begun = download.is_begun();
        let bytes = match download.finish(&source, engine, listener) {
            Err(Error::Invalid(cause)) => return Err(Error::invalid(refusal(&cause))),
            other => other?,
        };
        match open(&bytes) {
            Ok(opened) => {
                atomic::write(&own, |out| out.write_all(&bytes))?;
                return download.discard().map(|()| (own, opened));
            }
            // The damage may lie in what an earlier run left.
            Err(_) if was_begun => download.restart()?,
            Err(error) => {
                return download
                    .discard()
                    .and(Err(Error::invalid(refusal(&error.to_string()))));
            }
        }
    }
}

/// The weights for [`SubjectFinder::load`]: a sound copy from a cache, or else one that is fetched from
/// huggingface.co and cached now. It honours `HF_HUB_OFFLINE`, `HF_ENDPOINT`, `HF_TOKEN` and proxies.
pub fn subject_weights(engine: &Engine, listener: Listener) -> Result<PathBuf> {
    find(SubjectFinder::check_weights, engine, listener).map(|(path, ())| path)
}

/// The network, if `mode` needs it, from the `given` weights or else from [`subject_weights`].
pub(super) fn finder_for(
    mode: Mode,
    given: Option<&Path>,
    engine: &Engine,
    listener: Listener,
) -> Result<Option<SubjectFinder>> {
    if mode != Mode::BySubject {
        return Ok(None);
    }
    match given {
        Some(path) => SubjectFinder::load(path, engine).map(Some),
        None => find(|bytes| SubjectFinder::new(bytes, engine), engine, listener)
            .map(|found| Some(found.1)),
    }
}
