//! The multiresolution grid encoding of Müller et al. (2022), without hashing.
//!
//! Each level is a lattice with a few learnt features at the centre of each cell. A point's
//! features are interpolated linearly along each axis, and stay level beyond the outermost centres.

use crate::learning::tensors::rows;
use crate::measure::Lattice;
use burn::module::{Module, Param};
use burn::tensor::{Device, Int, Tensor};

/// Features in each cell.
pub(crate) const FEATURES: usize = 2;
/// The most dimensions. A point has a neighbour at each corner of a cube.
pub(crate) const MOST_DIMENSIONS: usize = 3;

/// One level.
#[derive(Module, Debug)]
pub(crate) struct FeatureGrid {
    /// `(cells, FEATURES)`.
    pub table: Param<Tensor<2>>,
    #[module(skip)]
    pub lattice: Lattice,
}

/// How a coordinate becomes a place among the centres along one axis.
#[derive(Clone, Copy, Default)]
pub(super) struct Ruler {
    /// The first centre, and one over the spacing.
    pub first: f32,
    pub gain: f32,
    /// The number of the last centre, and of the last that begins an interval.
    pub last: f32,
    pub last_below: f32,
    /// From a cell to the next, or zero if there is only one.
    pub stride: usize,
}

impl Ruler {
    pub fn new(lattice: &Lattice, axis: usize) -> Self {
        let (side, spacing) = (lattice.shape[axis], lattice.spacing(axis));
        Self {
            first: (lattice.bounds.lower[axis] + 0.5 * spacing) as f32,
            gain: spacing.recip() as f32,
            last: (side - 1) as f32,
            last_below: side.saturating_sub(2) as f32,
            stride: if side > 1 { lattice.stride(axis) } else { 0 },
        }
    }
}

impl FeatureGrid {
    /// From row-major `features`.
    pub fn new(lattice: Lattice, features: &[f32]) -> Self {
        Self {
            table: Param::from_tensor(rows(features, FEATURES, &Device::flex())),
            lattice,
        }
    }

    /// `(n, FEATURES)`, of points `(n, d)`.
    pub(super) fn forward(&self, x: &Tensor<2>) -> Tensor<2> {
        let ([count, dim], device) = (x.dims(), x.device());
        // Each corner's cell and weight, for every point.
        let mut corners = vec![(
            Tensor::<1, Int>::zeros([count], &device),
            Tensor::<2>::ones([count, 1], &device),
        )];
        for axis in 0..dim {
            let ruler = Ruler::new(&self.lattice, axis);
            let place =
                ((x.clone().narrow(1, axis, 1) - ruler.first) * ruler.gain).clamp(0.0, ruler.last);
            let below = place.clone().detach().floor().clamp_max(ruler.last_below);
            let ahead = place - below.clone();
            let stride = ruler.stride as i32;
            let offset = below.int().reshape([count]) * stride;

            let mut split = Vec::new();
            for (cells, weight) in corners {
                let cells = cells + offset.clone();
                split.push((cells.clone(), weight.clone() * (-ahead.clone() + 1.0)));
                split.push((cells + stride, weight * ahead.clone()));
            }
            corners = split;
        }

        let mut features = Tensor::zeros([count, FEATURES], &device);
        for (cells, weight) in corners {
            features = features + self.table.val().select(0, cells) * weight;
        }
        features
    }
}
