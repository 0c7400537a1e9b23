//! A frozen look as bytes: safetensors, as a model is.

use crate::photo::Profile;
use crate::recolour::edits::Seen;
use crate::recolour::filter::Filter;
use crate::recolour::lut::Storage;
use crate::recolour::shaper::Shaper;
use crate::recolour::table::Table;
use crate::recolour::{Evidence, FrozenLook, Lut};
use frbary_core::colour::Colour;
use frbary_core::formats::Tensors;
use frbary_core::{Error, Result, ensure};
use nalgebra::Matrix3;
use serde::{Deserialize, Serialize};

/// Version 2 differs from 1 only by a further kind of evidence.
const VERSION: u32 = 2;

#[derive(Deserialize)]
struct Versioned {
    look_version: u32,
}

#[derive(Serialize, Deserialize)]
struct Header {
    look_version: u32,
    checksum: String,
    zoom: f32,
    beyond: f32,
    changes_backdrop: bool,
    curves: Option<Curves>,
    filter: Option<StoredFilter>,
    evidence: Option<Evidence>,
    missed: Option<f32>,
}

#[derive(Serialize, Deserialize)]
struct Curves {
    low: Colour,
    high: Colour,
    share: f32,
}

#[derive(Serialize, Deserialize)]
struct StoredFilter {
    smoothness: f32,
    /// By columns.
    slope: [Colour; 3],
    /// Version 1 has these two, which the filter does not need.
    is_steady: bool,
    keeps_luminance: bool,
}

fn colours(values: &[f64]) -> impl Iterator<Item = Colour> {
    values
        .as_chunks()
        .0
        .iter()
        .map(|colour| colour.map(|level| level as f32))
}

fn table(tensors: &Tensors, header: &Header) -> Result<Table> {
    let (shape, changes) = tensors.get("changes", &[None, None, None, Some(3)])?;
    let side = shape[0];
    ensure!(
        side >= 2 && shape[..3] == [side; 3] && header.zoom >= 1.0,
        "its table is not a cube"
    );
    let mut shaper = None;
    if let Some(Curves { low, high, share }) = header.curves {
        let levels = Vec::from_iter(colours(&tensors.get("curves", &[None, Some(3)])?.1));
        ensure!(levels.len() >= 2, "its curves are empty");
        shaper = Some((Shaper { low, high, levels }, share));
    }
    let entries = colours(&changes)
        .map(|[red, green, blue]| [red, green, blue, 0.0])
        .collect();
    Ok(Table {
        side,
        zoom: header.zoom,
        entries,
        shaper,
    })
}

fn look(tensors: &Tensors, header: Header) -> Result<FrozenLook> {
    ensure!(
        tensors.checksum() == header.checksum,
        "its checksum is wrong"
    );
    let mut learnt = None;
    if let Some(missed) = header.missed {
        let seen = tensors.exact("seen", &[Seen::LENGTH])?;
        learnt = Some((missed, Seen(seen.iter().map(|&seen| seen > 0.0).collect())));
    }
    let lut = Lut {
        table: table(tensors, &header)?,
        storage: Storage {
            profile: Profile::default(),
            beyond: header.beyond,
        },
        filter: header.filter.map(|filter| Filter {
            smoothness: filter.smoothness.clamp(0.0, 4.0),
            slope: Matrix3::from(filter.slope),
        }),
        changes_backdrop: header.changes_backdrop,
        blend: None,
        gains: None,
        goes_on_as_gain: false,
        is_in_srgb: true,
    };
    Ok(FrozenLook {
        lut,
        evidence: header.evidence,
        learnt,
    })
}

impl FrozenLook {
    /// Bytes that this and every later release reads back as the same look.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let Lut {
            table,
            storage,
            filter,
            changes_backdrop,
            ..
        } = &self.lut;
        let mut tensors = Tensors::default();
        let changes = Vec::from_iter(table.entries.iter().flat_map(|entry| &entry[..3]).copied());
        tensors.put32(
            "changes",
            &[table.side, table.side, table.side, 3],
            &changes,
        );
        if let Some((Shaper { levels, .. }, _)) = &table.shaper {
            tensors.put32("curves", &[levels.len(), 3], levels.as_flattened());
        }
        if let Some((_, Seen(seen))) = &self.learnt {
            tensors.put32(
                "seen",
                &[seen.len()],
                &Vec::from_iter(seen.iter().copied().map(f32::from)),
            );
        }
        tensors.to_bytes(&Header {
            look_version: VERSION,
            checksum: tensors.checksum(),
            zoom: table.zoom,
            beyond: storage.beyond,
            changes_backdrop: *changes_backdrop,
            curves: table
                .shaper
                .as_ref()
                .map(|&(Shaper { low, high, .. }, share)| Curves { low, high, share }),
            filter: filter.as_ref().map(|filter| StoredFilter {
                smoothness: filter.smoothness,
                slope: filter.slope.into(),
                is_steady: true,
                keeps_luminance: false,
            }),
            evidence: self.evidence,
            missed: self.missed(),
        })
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let foreign = || Error::invalid("these bytes are damaged, or are not a look");
        let (tensors, json) = Tensors::from_bytes(bytes).map_err(|_| foreign())?;
        let Versioned { look_version } = serde_json::from_str(&json).map_err(|_| foreign())?;
        ensure!(
            look_version <= VERSION,
            "the look has format version {look_version}, and this release reads up to {VERSION}; upgrade frbary-nn"
        );
        look(
            &tensors,
            serde_json::from_str(&json).map_err(|_| foreign())?,
        )
        .map_err(|error| Error::invalid(format!("the look is damaged: {error}")))
    }
}
