//! The first density. The `initialiser` draws points near the barycenter, and a network is fitted
//! to them: first its `envelope`, and then its layers, in `first_fit`. The barycenter of histograms
//! is known cell by cell, from `gridded`. Fine detail takes a grid encoding, from `sharpening`.

pub(super) mod envelope;
mod first_fit;
pub(super) mod gridded;
pub(super) mod initialiser;
pub(super) mod likelihood;
mod sharpening;
mod spreading;

use crate::maps::MapFit;

/// How far a start has got.
#[non_exhaustive]
pub enum Starting<'a> {
    /// The maps are being trained. This can be saved, and resumed.
    Maps(&'a MapFit),
    /// So many steps of the envelope's fit are done, of at most so many.
    Envelope(usize, usize),
    /// So many of the network's `start_steps` are done.
    Network(usize),
}
