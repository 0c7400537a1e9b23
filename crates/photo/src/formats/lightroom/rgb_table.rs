//! The table in a profile: its bytes, and what it does to sRGB colours.

use super::gamma::{GAMMAS, Gamma};
use crate::formats::LutSpace;
use crate::photo::Sample;
use crate::recolour::Lut;
use crate::recolour::shaper::Shaper;
use crate::recolour::table::{Table, lattice};
use frbary_core::colour::{Colour, decode_gamma, encode_gamma};
use frbary_core::{Error, Result, ensure};
use nalgebra::Vector3;
use rayon::prelude::*;

/// Along each side of a table, and along curves.
pub(in crate::formats) const MOST_NODES: usize = 32;
const MOST_CURVE_NODES: usize = 4096;
/// The numbers of an RGB table among Adobe's kinds of table, and of its version.
const KIND_AND_VERSION: [u32; 2] = [1, 1];
/// By their numbers in a table.
const PRIMARIES: [LutSpace; 5] = [
    LutSpace::Srgb,
    LutSpace::AdobeRgb,
    LutSpace::Prophoto,
    LutSpace::DisplayP3,
    LutSpace::Rec2020,
];
/// The nodes a side at which a table of another space is sampled in sRGB.
const RESAMPLED: usize = 65;

pub(super) struct RgbTable {
    side: usize,
    /// A curve for each channel if there are only `side` of them, and otherwise a cube with red fastest.
    nodes: Vec<Colour>,
    primaries: LutSpace,
    gamma: Gamma,
    /// Whether what a colour has beyond the primaries is kept, and not clipped.
    extends: bool,
}

/// A sample is stored less the level that would change nothing at its `step`.
fn unchanged(step: usize, side: usize) -> u16 {
    ((step * usize::from(u16::MAX) + side / 2) / (side - 1)) as u16
}

/// For each of `count` nodes as they are stored, which is with blue fastest, its number here and its step along each channel.
fn stored_order(side: usize, count: usize) -> impl Iterator<Item = (usize, [usize; 3])> {
    (0..count).map(move |place| {
        if count == side {
            return (place, [place; 3]);
        }
        let [red, green, blue] = [place / side / side, place / side % side, place % side];
        (red + side * (green + side * blue), [red, green, blue])
    })
}

fn words<const N: usize>(bytes: &[u8], first: usize) -> Result<[u32; N]> {
    let rest = bytes.get(first..).unwrap_or_default();
    let found = rest.as_chunks().0.first_chunk::<N>();
    found
        .map(|words| words.map(u32::from_le_bytes))
        .ok_or_else(|| Error::invalid("its table ends early"))
}

impl RgbTable {
    pub fn of(lut: &Lut, side: usize, primaries: LutSpace) -> Self {
        let gamma = match primaries {
            LutSpace::Srgb | LutSpace::DisplayP3 => Gamma::Srgb,
            LutSpace::AdobeRgb => Gamma::Power(2.2),
            LutSpace::Prophoto => Gamma::Power(1.8),
            LutSpace::Rec2020 => Gamma::Rec709,
        };
        // An ICC profile has the plain power.
        let (mut nodes, lut) = (lattice(side), lut.in_space(primaries));
        if let Gamma::Power(power) = gamma {
            let stored = nodes
                .par_iter()
                .map(|node| node.map(|level| gamma.decode(level).powf(power.recip())));
            let mapped = lut.map(stored.collect()).into_iter();
            nodes = mapped
                .map(|node| node.map(|level| gamma.encode(level.max(0.0).powf(power))))
                .collect();
        } else {
            nodes = lut.map(nodes);
        }
        Self {
            side,
            nodes,
            primaries,
            gamma,
            extends: true,
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let dimensions = if self.nodes.len() == self.side { 1 } else { 3 };
        let start = KIND_AND_VERSION
            .into_iter()
            .chain([dimensions, self.side as u32]);
        let mut bytes = Vec::from_iter(start.flat_map(u32::to_le_bytes));
        for (node, steps) in stored_order(self.side, self.nodes.len()) {
            for (level, step) in self.nodes[node].into_iter().zip(steps) {
                bytes.extend(
                    u16::nearest(level)
                        .wrapping_sub(unchanged(step, self.side))
                        .to_le_bytes(),
                );
            }
        }
        let primaries = PRIMARIES.iter().position(|&own| own == self.primaries);
        let gamma = GAMMAS.iter().position(|&own| own == self.gamma);
        for number in [primaries, gamma, Some(self.extends.into())] {
            bytes.extend((number.expect("every kind is listed") as u32).to_le_bytes());
        }
        // The ends of Lightroom's Amount slider.
        bytes.extend([0.0, 2.0].map(f64::to_le_bytes).as_flattened());
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let [kind, version, dimensions, side] = words(bytes, 0)?;
        ensure!(
            [kind, version] == KIND_AND_VERSION,
            "its table is of kind {kind} and version {version}, which is not read"
        );
        let side = side as usize;
        let count = match (dimensions, side) {
            (1, 2..=MOST_CURVE_NODES) => side,
            (3, 2..=MOST_NODES) => side.pow(3),
            _ => {
                return Err(Error::invalid(format!(
                    "its table has {side} nodes in {dimensions} dimensions, which is impossible"
                )));
            }
        };
        let [primaries, gamma, gamut] = words(bytes, 16 + 6 * count)?.map(|number| number as usize);
        let (Some(&primaries), Some(&gamma), 0 | 1) =
            (PRIMARIES.get(primaries), GAMMAS.get(gamma), gamut)
        else {
            return Err(Error::invalid(
                "its table is in a colour space that is not known",
            ));
        };

        let mut nodes = vec![[0.0; 3]; count];
        let samples = bytes[16..].as_chunks::<2>().0.chunks(3);
        for ((node, steps), samples) in stored_order(side, count).zip(samples) {
            for channel in 0..3 {
                let sample = u16::from_le_bytes(samples[channel])
                    .wrapping_add(unchanged(steps[channel], side));
                nodes[node][channel] = sample.unit();
            }
        }
        Ok(Self {
            side,
            nodes,
            primaries,
            gamma,
            extends: gamut == 1,
        })
    }

    /// On sRGB colours, with this `amount` of the change.
    pub fn to_lut(&self, amount: f32) -> Lut {
        let is_cube = self.nodes.len() > self.side;
        let mut table = if is_cube {
            Table::new(self.side, 1.0, &self.nodes)
        } else {
            Table::new(2, 1.0, &lattice(2)).behind(Shaper {
                low: [0.0; 3],
                high: [1.0; 3],
                levels: self.nodes.clone(),
            })
        };
        if (self.primaries, self.gamma, amount) != (LutSpace::Srgb, Gamma::Srgb, 1.0) {
            table = self.resampled(&table, amount);
        }
        Lut {
            is_in_srgb: true,
            ..table.into()
        }
    }

    /// What its `own` table does to sRGB colours.
    fn resampled(&self, own: &Table, amount: f32) -> Table {
        let [there, back] = self.primaries.matrices();
        let lights = Vec::from_iter(
            lattice(RESAMPLED)
                .into_iter()
                .map(|node| there * Vector3::from(node.map(decode_gamma))),
        );
        let inside = |light: &Vector3<f32>| light.map(|part| part.clamp(0.0, 1.0));
        let levels: Vec<Colour> = lights
            .par_iter()
            .map(|light| inside(light).map(|part| self.gamma.encode(part)).into())
            .collect();
        let mapped = own.look_up(levels.clone());
        let node = |index: usize| {
            let level = Vector3::from(levels[index]).lerp(&mapped[index].into(), amount);
            let mut light = inside(&level).map(|level| self.gamma.decode(level));
            if self.extends {
                light += lights[index] - inside(&lights[index]);
            }
            inside(&(back * light)).map(encode_gamma).into()
        };
        let nodes: Vec<Colour> = (0..levels.len()).into_par_iter().map(node).collect();
        Table::new(RESAMPLED, 1.0, &nodes)
    }
}
