//! Finding or fetching the weights of the network that finds subjects. Nothing else uses the network.

use super::{Event, Listener, Stage, progress};
use frbary_core::formats::atomic;
use frbary_core::{Engine, Error, Result, ensure};
use frbary_photo::{Mode, SubjectFinder};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use ureq::tls::{RootCerts, TlsConfig};

const HUB: &str = "https://huggingface.co";
/// The file, at the commit that its checksum was taken from.
const ADDRESS: &str =
    "facebook/dinov2-small/resolve/ed25f3a31f01632728cabb09d1542f84ab7b0056/model.safetensors";
const MEGABYTE: usize = 1_000_000;
/// How long the hub may take to answer, and to send the whole file.
const ANSWER: Duration = Duration::from_secs(30);
const DOWNLOAD: Duration = Duration::from_secs(3600);

fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}

fn is_offline() -> bool {
    let value = std::env::var("HF_HUB_OFFLINE").unwrap_or_default();
    ["1", "on", "yes", "true"].contains(&value.to_lowercase().as_str())
}

fn caches() -> PathBuf {
    let home = std::env::home_dir().unwrap_or_else(std::env::temp_dir);
    variable("XDG_CACHE_HOME").unwrap_or_else(|| home.join(".cache"))
}

/// A copy that Hugging Face's own tools have fetched.
fn in_hub_cache() -> Option<PathBuf> {
    let home = variable("HF_HOME").unwrap_or_else(|| caches().join("huggingface"));
    let hub = variable("HF_HUB_CACHE").unwrap_or_else(|| home.join("hub"));
    let snapshots = std::fs::read_dir(hub.join("models--facebook--dinov2-small/snapshots")).ok()?;
    let mut copies = snapshots
        .flatten()
        .map(|snapshot| snapshot.path().join("model.safetensors"));
    copies.find(|copy| is_complete(copy))
}

fn is_complete(path: &Path) -> bool {
    std::fs::metadata(path).is_ok_and(|found| found.len() == SubjectFinder::WEIGHTS_BYTES as u64)
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum secrecy, which a public file with a checksum does not need"
)]
fn download(url: &str, engine: &Engine, listener: Listener) -> Result<Vec<u8>> {
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let agent = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .timeout_connect(Some(ANSWER))
        .timeout_recv_response(Some(ANSWER))
        .timeout_recv_body(Some(DOWNLOAD))
        .build()
        .new_agent();
    let mut body = agent
        .get(url)
        .call()
        .map_err(Error::invalid)?
        .into_body()
        .into_reader();

    let total = SubjectFinder::WEIGHTS_BYTES.div_ceil(MEGABYTE);
    let mut bytes = Vec::new();
    for done in 1..=total {
        engine.proceed()?;
        let mut part = body.by_ref().take(MEGABYTE as u64);
        if part.read_to_end(&mut bytes).map_err(Error::invalid)? == 0 {
            break;
        }
        progress(Stage::Fetching, done, total, listener);
    }
    SubjectFinder::check_weights(&bytes)?;
    Ok(bytes)
}

/// The weights for [`SubjectFinder::load`]: a cached copy, or else one that is fetched from
/// huggingface.co and cached now. It honours `HF_HUB_OFFLINE`, `HF_ENDPOINT` and proxies.
pub fn subject_weights(engine: &Engine, listener: Listener) -> Result<PathBuf> {
    let own = caches().join("frbary-nn").join("dinov2-small.safetensors");
    if is_complete(&own) {
        return Ok(own);
    }
    if let Some(copy) = in_hub_cache() {
        return Ok(copy);
    }

    let hub = variable("HF_ENDPOINT").unwrap_or_else(|| HUB.into());
    let url = format!("{}/{ADDRESS}", hub.to_string_lossy().trim_end_matches('/'));
    let refusal = |cause: &str| {
        format!(
            "finding subjects needs the weights of DINOv2-small, which could not be fetched: {cause}. Download {url} and save it as {}",
            own.display()
        )
    };
    ensure!(!is_offline(), "{}", refusal("HF_HUB_OFFLINE is set"));
    atomic::check_folder(own.parent().unwrap_or(&own))?;
    listener(Event::Fetching(format!(
        "fetching the weights of DINOv2-small (88 MB, by Meta, Apache-2.0 licence) from {url}, to keep as {}",
        own.display()
    )));
    let bytes = match download(&url, engine, listener) {
        Err(Error::Invalid(cause)) => return Err(Error::invalid(refusal(&cause))),
        other => other?,
    };
    atomic::write(&own, |out| out.write_all(&bytes))?;
    Ok(own)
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
        None => SubjectFinder::load(&subject_weights(engine, listener)?, engine).map(Some),
    }
}
