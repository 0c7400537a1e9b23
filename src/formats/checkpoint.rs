//! Checkpoint files: a magic string, a version, a BLAKE3 hash, then MessagePack with named fields.

use super::{atomic, parse_file};
use crate::error::{Error, Result, ensure};
use serde::{Serialize, de::DeserializeOwned};
use std::io::Write;
use std::path::Path;

const MAGIC: &[u8] = b"FRBARYCK";
const VERSION: u32 = 1;

pub fn write(path: &Path, content: &impl Serialize) -> Result<()> {
    let body = rmp_serde::to_vec_named(content).map_err(|error| Error::file(path, error))?;
    atomic::write(path, |out| {
        [MAGIC, &VERSION.to_le_bytes(), blake3::hash(&body).as_bytes(), &body]
            .iter()
            .try_for_each(|part| out.write_all(part))
    })
}

pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let damaged = || Error::invalid("the checkpoint is damaged; train again without --resume");
    parse_file(path, |bytes| {
        let (version, rest) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        let version = u32::from_le_bytes(*version);
        ensure!(
            version <= VERSION,
            "the checkpoint has format version {version}, and this release reads up to {VERSION}; upgrade frbary-nn"
        );
        let (_, body) =
            rest.split_first_chunk::<32>().filter(|(hash, body)| blake3::hash(body) == **hash).ok_or_else(damaged)?;
        rmp_serde::from_slice(body).map_err(|_| damaged())
    })
}
