//! Checkpoint files: a magic string, a version, a BLAKE3 hash, then MessagePack with named fields.

mod convert;
mod migrate;
mod stored;
mod v1;
mod v2;
mod v3;
mod v4;

use super::{atomic, parse_file};
use crate::descent::State;
use crate::error::{Error, Result, ensure};
use crate::maps::MapFit;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::io::Write;
use std::path::Path;
use stored::Stored;

const MAGIC: &[u8] = b"FRBARYCK";
const VERSION: u32 = 5;

/// Everything that a model depends on, as names and values.
pub type Fingerprint = Vec<(String, String)>;

#[derive(Deserialize)]
#[serde(untagged)]
enum AnyVersion {
    /// Versions 4 and 5 have the same shape, and more tensors.
    Third(Box<v3::State>),
    Second(Box<v2::State>),
    First(Box<v1::State>),
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let stored = convert::store_state(self).map_err(serde::ser::Error::custom)?;
        stored.serialize(serializer)
    }
}

impl<'a> Deserialize<'a> for State {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        match AnyVersion::deserialize(deserializer)? {
            AnyVersion::Third(state) => convert::restore_state(*state),
            AnyVersion::Second(state) => Self::restore(*state),
            AnyVersion::First(state) => Self::restore(v2::State::from(*state)),
        }
        .map_err(serde::de::Error::custom)
    }
}

/// What a checkpoint continues.
#[derive(Deserialize)]
#[serde(untagged)]
pub enum Progress {
    /// The training of the maps.
    Maps(Box<MapFit>),
    /// The mirror steps.
    Descent(Box<State>),
}

#[derive(Deserialize)]
#[serde(untagged)]
enum AnyMapFit {
    Fourth(v4::MapFit),
    Second(Box<v2::MapFit>),
}

impl Serialize for MapFit {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let stored = convert::store_map_fit(self).map_err(serde::ser::Error::custom)?;
        stored.serialize(serializer)
    }
}

impl<'a> Deserialize<'a> for MapFit {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        match AnyMapFit::deserialize(deserializer)? {
            AnyMapFit::Fourth(fit) => convert::restore_map_fit(&fit),
            AnyMapFit::Second(fit) => migrate::map_fit(*fit),
        }
        .map_err(serde::de::Error::custom)
    }
}

/// Saves either kind of [`Progress`].
pub fn write(path: &Path, fingerprint: &Fingerprint, state: &impl Serialize) -> Result<()> {
    let saved = v1::Saved {
        fingerprint: fingerprint.clone(),
        state,
    };
    let body = rmp_serde::to_vec_named(&saved).map_err(|error| Error::file(path, error))?;
    atomic::write(path, |out| {
        [
            MAGIC,
            &VERSION.to_le_bytes(),
            blake3::hash(&body).as_bytes(),
            &body,
        ]
        .iter()
        .try_for_each(|part| out.write_all(part))
    })
}

/// Reads a checkpoint of this or any earlier release.
pub fn read(path: &Path) -> Result<(Fingerprint, Progress)> {
    let damaged = || Error::invalid("the checkpoint is damaged; train again without resuming");
    parse_file(path, |bytes| {
        let (version, rest) = bytes
            .strip_prefix(MAGIC)
            .and_then(<[u8]>::split_first_chunk)
            .ok_or_else(damaged)?;
        let version = u32::from_le_bytes(*version);
        ensure!(
            version <= VERSION,
            "the checkpoint has format version {version}, and this release reads up to {VERSION}; upgrade frbary-nn"
        );

        let (_, body) = rest
            .split_first_chunk::<32>()
            .filter(|(hash, body)| blake3::hash(body) == **hash)
            .ok_or_else(damaged)?;
        let mut saved: v1::Saved<Progress> = rmp_serde::from_slice(body).map_err(|_| damaged())?;
        if let (..5, Progress::Descent(state)) = (version, &mut saved.state) {
            migrate::drop_grid_potentials(state);
        }
        Ok((saved.fingerprint, saved.state))
    })
}
